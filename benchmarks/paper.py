"""The paper's examples over fresh noise draws: TSBR, SubTSBR, and SubTSBR with refinement."""

import argparse
from functools import partial

import numpy as np

from benchmarks.common import ROOT, covered, exact, found, print_table
from sample_data import make
from subtsbr_cli import discover

HALF = 0.5**0.5
# For each term, the true weight and the one that the paper reports for its single draw.
WEIGHTS = {
    "predator_prey": {
        "x_t": {"x": (0.5, 0.499), "x*y": (-1.5, -1.491)},
        "y_t": {"y": (-0.5, -0.484), "x*y": (1, 0.955)},
    },
    "shallow_water": {
        "h_t": {
            "h*u_x": (-1, -1.004),
            "h*v_y": (-1, -0.996),
            "u*h_x": (-1, -0.929),
            "v*h_y": (-1, -0.982),
        },
        "u_t": {"g*h_x": (-1, -0.999), "u*u_x": (-1, -0.970), "v*u_y": (-1, -1.010)},
        "v_t": {"g*h_y": (-1, -1.001), "u*v_x": (-1, -1.008), "v*v_y": (-1, -0.962)},
    },
    "heat": {
        "u_t": {"u_xx": (0.5, 0.498)},
        "left_edge": {
            "xi3^2": (1, 1.006),
            "xi2*sin(t)*cos(t)": (2, 2.009),
            "xi3^2*cos(t)": (-1, -1.010),
        },
        "right_edge": {
            "xi3": (HALF, 0.714),
            "xi3*sin(t)": (-HALF, -0.693),
            "xi3*cos(t)": (-HALF, -0.706),
            "xi2*xi3*sin(t)": (1, 0.993),
        },
        "initial_state": {"xi1*x": (2.5, 2.494), "xi1*x^2": (-0.5, -0.499)},
    },
    "fish": {"N_t": {"1": (-3, -2.818), "N": (4, 3.837), "N^2": (-1, -0.965)}},
}
EXAMPLES = {
    "predator-prey, noise 0.02": ("predator_prey", make.predator_prey),
    "predator-prey, noise 0.01": ("predator_prey", partial(make.predator_prey, noise=0.01)),
    "shallow water": ("shallow_water", make.shallow_water),
    "heat": ("heat", make.heat),
    "fish": ("fish", make.fish),
    "fish, new initial values too": ("fish", partial(make.fish, fresh_starts=True)),
}
TSBR, SUBTSBR, REFINED = "TSBR", "SubTSBR", "refined"


def run(name, draw, draws):
    """Each method's results over the draws."""
    plain = {"S": "all"} | ({"targets.S": "all"} if name == "heat" else {})
    methods = {TSBR: plain | {"refine": False}, SUBTSBR: {"refine": False}, REFINED: {}}
    results = {method: [] for method in methods}
    for seed in range(1, draws + 1):
        frame = draw(np.random.default_rng(seed))
        for method, overrides in methods.items():
            config = ROOT / "configs" / f"{name}.yaml"
            results[method].append(discover(config, frame, overrides=overrides | {"seed": seed}))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--only", default="", help="run the examples whose title holds this")
    options = parser.parse_args()
    rates, weights = [], []
    for title, (name, draw) in EXAMPLES.items():
        if options.only not in title:
            continue
        results = run(name, draw, options.draws)
        truth = {t: {k: w for k, (w, _) in terms.items()} for t, terms in WEIGHTS[name].items()}
        parts = {"both": truth} if name == "predator_prey" else {t: {t: truth[t]} for t in truth}
        for label, part in parts.items():
            shares = [np.mean([exact(found(r), part) for r in runs]) for runs in results.values()]
            rates.append([title, label, *(f"{share:.0%}" for share in shares)])
        cover = [
            np.mean([c for r in results[m] for c in covered(r, truth)]) for m in (SUBTSBR, REFINED)
        ]
        rates.append([title, "coverage", "", *(f"{share:.0%}" for share in cover)])
        for target, terms in WEIGHTS[name].items():
            right = [
                [found(r)[target] for r in results[m] if exact(found(r), {target: terms})]
                for m in (SUBTSBR, REFINED)
            ]
            for term, (true, paper) in terms.items():
                medians = [
                    f"{np.median([one[term] for one in models]):.3f}" if models else ""
                    for models in right
                ]
                weights.append([title, target, term, f"{true:.3g}", paper, *medians])
    print_table(["Example", "Equation", TSBR, SUBTSBR, REFINED], rates)
    print_table(
        ["Example", "Equation", "Term", "True", "Paper", f"{SUBTSBR} median", f"{REFINED} median"],
        weights,
    )


if __name__ == "__main__":
    main()
