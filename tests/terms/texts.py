"""Strategies for what users type as terms and conditions."""

from hypothesis import strategies as st

from subtsbr_cli.terms.expression import FUNCTIONS
from subtsbr_cli.terms.names import Names

NAMES = Names("t", ("z",), ("x", "y"), (), ("g",))

_PIECES = [
    *("x", "y", "t", "x_t", "x_zt", "pi", "0", "1", "2", "0.5", "1e308", "1e999", "sin(", "log("),
    *("(", ")", "+", "-", "*", "/", "^", "**", "<", "==", " and ", " or ", "not ", "'a'", "`x`"),
]
scraps = st.lists(st.sampled_from(_PIECES), max_size=9).map("".join) | st.text(max_size=12)

expressions = st.recursive(
    st.sampled_from(["x", "y", "x", "2", "0.5"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "-"]), inner)
        | st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "-1", "0.5"]))
    ),
    max_leaves=5,
)

_relations = st.sampled_from(["<", "<=", "==", "!=", ">"])
_sides = expressions | st.sampled_from(["'a'", "t", "(x > 1)"])
conditions = st.recursive(
    st.builds("{} {} {}".format, _sides, _relations, _sides),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=3,
)
