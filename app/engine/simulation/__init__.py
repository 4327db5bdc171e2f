"""Forward simulation. It shares no tables with the index, so each checks the other."""
