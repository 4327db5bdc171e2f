"""Starting processes: the all-in-one service and the demo."""
