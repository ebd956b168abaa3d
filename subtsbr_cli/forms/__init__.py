"""The forms beyond monomials that `basis: auto` may try, with grids for the constants in them."""
