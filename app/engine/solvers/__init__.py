"""One file a solver; `registry` lists them."""
