"""Real measurements: with no settings, and with what their owners know."""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DOUBTS, ROOT, print_table, timed
from subtsbr_cli import discover
from subtsbr_cli.output.text import equation_text

GRAVITY = 9.81
PUBLISHED = {"derivative": "central", "refine": False}
POSITIVE = {"min": 0}
# Twice the amounts by which each tank is over its brim.
UPPER, LOWER = "(x - 10 + abs(x - 10))", "(y - 10 + abs(y - 10))"
TANKS = {
    "variables": {"states": ["y"], "hidden": ["x"], "inputs": ["u"]},
    "known": {
        "x_t": f"k1*u - k2*sqrt(x) - {UPPER}/4",
        "y_t": f"k3*sqrt(x) - k4*sqrt(y - y0) + k5*{UPPER} - {LOWER}",
    },
    "parameters": {f"k{number}": POSITIVE for number in range(1, 6)}
    | {"y0": {"min": -3, "max": 2.5}},
    "basis": "none",
}


def config(path, states, data=None, **variables):
    return {
        "data": {"path": str(path), **(data or {})},
        "variables": {"states": states.split(), **variables},
    }


def with_no_settings(folder):
    real = folder / "real"

    def gause(treatment, **columns):
        where = {"where": f"Treatment == '{treatment}'"}
        return config(real / "gause.csv", " ".join(columns), where, columns={"t": "Day", **columns})

    first, second = "Volume_Species1", "Volume_Species2"
    return {
        "Yeast": config(ROOT / "sample_data" / "yeast.csv", "N"),
        "Lynx and hare": config(folder / "lynx_hare.csv", "hare lynx"),
        "Silverbox": config(folder / "silverbox.csv", "y", inputs=["u"]) | {"targets": ["y_tt"]},
        "Gause, Pc": gause("Pc", N=first),
        "Gause, Pa": gause("Pa", N=second),
        "Gause, mixture": gause("Mixture", a=first, b=second),
        "Cooling water": config(
            real / "cooling_water.csv", "T", columns={"t": "time", "T": "temp"}
        ),
        "Pinene": config(real / "pinene.csv", "pinene dipentene alloocimene pyronene dimer"),
        "Gas oil": config(real / "gasoil.csv", "oil gas"),
        "Motor": config(real / "motor.csv.gz", "w", inputs=["u"]),
        "Enzyme wells": config(real / "enzyme_wells.csv", "S", columns={"t": 1, "S": "* uM"}),
    }


def with_known_laws(real):
    def fitted(known, **parameters):
        return {"known": known, "parameters": parameters, "basis": "none"}

    shared = "((k2 + k5)*A + B)"
    methanol = {
        "A_t": f"-(2*k2 - k1*B/{shared} + k3 + k4)*A",
        "B_t": f"k1*A*(k2*A - B)/{shared} + k3*A",
        "C_t": f"k1*A*(B + k5*A)/{shared} + k4*A",
    }
    return {
        "Influenza": config(
            real / "influenza.csv",
            "I",
            hidden=["S"],
            columns={"I": "in_bed", "t": "date"},
            units={"t": "day"},
        )
        | fitted({"S_t": "-b*S*I", "I_t": "b*S*I - g*I"}, b=POSITIVE, g=POSITIVE),
        "Theophylline": config(
            real / "theophylline.csv",
            "conc",
            {"run": "Subject"},
            hidden=["G"],
            columns={"t": "Time"},
        )
        | fitted(
            {"G_t": "-ka*G", "conc_t": "ka*G - ke*conc"},
            ka={"min": 0.3, "per_run": True},
            ke={"min": 0, "max": 0.3, "per_run": True},
        ),
        "Heater": config(real / "heater_step.csv", "T1", inputs=["Q1"], columns={"t": "Time"})
        | fitted({"T1_t": "(T0 - T1 + K*delay(Q1, lag))/tau"}, T0={}, K={}, lag={}, tau=POSITIVE),
        "Methanol": config(real / "methanol.csv", "A B C")
        | fitted(methanol, **{f"k{number}": POSITIVE for number in range(1, 6)}),
    }


def accepted_laws(real):
    """The records that `laws.json` lists, each with only the roles of its columns given."""
    configs = {}
    for record in json.loads((real / "laws.json").read_text()):
        data = record["config"]["data"]
        configs[record["name"]] = record["config"] | {
            "data": data | {"path": str(real / data["path"])}
        }
    return configs


def as_published(folder):
    pelts = config(folder / "lynx_hare.csv", "hare lynx") | PUBLISHED
    field = config(folder / "burgers.csv.gz", "u", space=["x"]) | PUBLISHED
    return {
        "Yeast": ROOT / "configs" / "yeast.yaml",
        "Lynx and hare": pelts | {"basis": {"degree": 2}, "threshold": 0.005, "S": 14, "L": 100},
        "Burgers": field | {"threshold": 0.01, "S": 200, "L": 50},
    }


def row(title, settings):
    result, seconds = timed(discover, settings, jobs=1)
    found = [f"`{equation_text(one)}`" for one in result.equations if not one.known]
    found = found or [
        f"{one.name} = {one.mean:.3g} ± {one.std:.2g}"
        for one in result.parameters
        if one.run is None
    ]
    errors = ", ".join(f"{one.error:.1%}" for one in result.fit.values() if one.error is not None)
    return [
        title,
        "; ".join(found),
        errors,
        ", ".join(sorted({one.code for one in result.warnings})),
        f"{seconds:.1f}",
    ]


def tanks(path, seed):
    """Fitted on one record, the root-mean-square error of a free simulation of the other."""
    frame = pd.read_csv(path)
    fit, check = (
        pd.DataFrame({"t": 4.0 * frame.index, "u": frame[f"u{part}"], "y": frame[f"y{part}"]})
        for part in ("Est", "Val")
    )
    result = discover(TANKS | {"seed": seed}, fit)
    with warnings.catch_warnings(action="ignore"):
        path = result.simulate(
            result.starts[0].state, inputs=check[["t", "u"]], draws=0, points=len(check)
        )
    return np.sqrt(np.mean((path["y"].to_numpy() - check["y"].to_numpy()) ** 2))


def ball(name, drops):
    """Its drag, as discovered and as a fitted square law."""
    plain = {"data": {"run": "drop"}, "variables": {"states": ["h"]}, "targets": ["h_tt"]}
    found = discover(plain | {"known": {"h_tt": f"-{GRAVITY}"}}, drops)
    square = {"known": {"h_tt": f"c*h_t^2 - {GRAVITY}"}, "parameters": {"c": {}}, "basis": "none"}
    (drag,) = discover(plain | square, drops).parameters
    return [
        name,
        f"`{equation_text(found.equations[0])}`",
        ", ".join({one.code for one in found.warnings} & DOUBTS),
        f"{drag.mean:.4f} ± {drag.std:.4f}",
    ]


def drop(frame):
    """The gravity that is found with no settings, and whether it is doubted."""
    result = discover({"variables": {"states": ["h"]}, "targets": ["h_tt"]}, frame)
    constant = sum(one.mean for one in result.equations[0].terms if one.term == "1")
    return abs(-constant / GRAVITY - 1) <= 0.1, any(one.code in DOUBTS for one in result.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with lynx_hare.csv, real/ and so on")
    folder = parser.parse_args().data
    for cases in (with_no_settings(folder), with_known_laws(folder / "real"), as_published(folder)):
        print_table(
            ["Data", "Found", "Error", "Warnings", "Seconds"],
            (row(*item) for item in cases.items()),
        )
    errors = [tanks(folder / "real" / "cascaded_tanks.csv", seed) for seed in range(5)]
    print("\nCascaded tanks, free simulation, by seed:", *(f"{one:.3f}" for one in errors))
    balls = pd.read_csv(folder / "falling_balls.csv")
    print_table(
        ["Ball", "With gravity given", "Warnings", "c in c h_t^2"],
        (ball(*one) for one in balls.groupby("ball")),
    )
    near, doubted = np.transpose([drop(frame) for _, frame in balls.groupby(["ball", "drop"])])
    print(
        f"\nGravity within 10%: {near.sum()} of {len(near)} drops. Of the others, "
        f"{doubted[~near].sum()} are warned."
    )


if __name__ == "__main__":
    main()
