"""Pure functions of arrays: SymPy derivations and the compiled code that runs them."""
