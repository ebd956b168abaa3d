"""Record the results of the configs, the cases and the real records, and compare two recordings.

Record before a change and after it. The comparison names each law, warning or number that differs.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

from click.testing import CliRunner

from benchmarks import measurements
from benchmarks.common import ROOT
from subtsbr_cli.commands.main import cli

# A weight has moved when it differs by this many of its standard deviations.
MOVED_IN_STDS = 0.25
# An error bar, or the error of a fit, has moved when it differs by this share.
MOVED_SHARE = 0.1


def files_to_run(cases):
    """The shipped configs, and each case's config or else its data file, by name."""
    files = {f"configs/{path.stem}": path for path in sorted(ROOT.glob("configs/*.yaml"))}
    for expected in sorted(cases.rglob("expected.json")):
        folder = expected.parent
        given = [*folder.glob("config.yaml"), *folder.glob("data.*")]
        files[f"cases/{folder.relative_to(cases)}"] = given[0]
    return files


def real_records(data):
    """The configs of the real records, by name."""
    configs = measurements.with_no_settings(data)
    configs |= measurements.with_known_laws(data / "real")
    for name, config in measurements.accepted_laws(data / "real").items():
        configs[f"roles given: {name}"] = config
    return {f"real/{name}": config for name, config in configs.items()}


def discovered(path):
    outcome = CliRunner().invoke(cli, ["discover", str(path), "--format=json", "--jobs=1"])
    return json.loads(outcome.stdout) if outcome.stdout else {"error": outcome.stderr}


def record(options):
    with tempfile.TemporaryDirectory() as scratch, options.output.open("w") as output:
        files = files_to_run(options.cases)
        configs = real_records(options.data.resolve()) if options.data else {}
        for number, (name, config) in enumerate(configs.items()):
            files[name] = Path(scratch) / f"{number}.yaml"
            files[name].write_text(json.dumps(config))
        for name, path in files.items():
            if not options.only or any(text in name for text in options.only):
                print(json.dumps({"name": name, **discovered(path)}), file=output, flush=True)


def law(result):
    """The terms of each equation, with the names of fitted constants in place of their values."""
    return {
        equation["name"] or equation["target"]: sorted(
            term.get("form") or term["term"] for term in equation["terms"]
        )
        for equation in result["equations"]
    }


def estimates(result):
    """The mean and standard deviation of each weight and parameter, by name."""
    found = {}
    for equation in result["equations"]:
        for term in equation["terms"]:
            name = f"{equation['name'] or equation['target']}: {term.get('form') or term['term']}"
            found[name] = (term["mean"], term["std"])
    for parameter in result["parameters"]:
        found[f"{parameter['name']} in run {parameter['run']}"] = (
            parameter["mean"],
            parameter["std"],
        )
    return found


def differences(before, after):
    if "error" in before or "error" in after:
        if ("error" in before) != ("error" in after):
            yield f"error: {before.get('error')} -> {after.get('error')}"
        return
    codes = [sorted({warning["code"] for warning in side["warnings"]}) for side in (before, after)]
    if codes[0] != codes[1]:
        yield f"warnings: {codes[0]} -> {codes[1]}"
    for state, fit in before["fit"].items():
        old, new = fit["error"], after["fit"].get(state, {}).get("error")
        if not math.isclose(old or 0, new or 0, rel_tol=MOVED_SHARE, abs_tol=1e-4):
            yield f"error of {state}: {old} -> {new}"
    if law(before) != law(after):
        yield f"law: {law(before)} -> {law(after)}"
        return
    now = estimates(after)
    for name, (mean, std) in estimates(before).items():
        new_mean, new_std = now.get(name, (math.nan, math.nan))
        near = math.isclose(mean, new_mean, rel_tol=1e-6, abs_tol=MOVED_IN_STDS * (std or 0))
        if not (near and math.isclose(std or 0, new_std or 0, rel_tol=MOVED_SHARE, abs_tol=1e-9)):
            yield f"{name}: {mean:.5g} ± {std or 0:.2g} -> {new_mean:.5g} ± {new_std or 0:.2g}"


def read(path):
    results = [json.loads(line) for line in path.read_text().splitlines()]
    return {result["name"]: result for result in results}


def compare(options):
    before, after = read(options.before), read(options.after)
    shared = [name for name in before if name in after]
    changed = 0
    for name in shared:
        found = list(differences(before[name], after[name]))
        if found:
            changed += 1
            print(name, *found, sep="\n    ")
    print(f"{changed} of {len(shared)} results differ.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    actions = parser.add_subparsers(required=True)
    recording = actions.add_parser("record", help="write the results, one to a line")
    recording.add_argument("output", type=Path)
    recording.add_argument("data", type=Path, nargs="?", help="a folder with real/ and so on")
    recording.add_argument("--cases", type=Path, default=ROOT / "tests" / "cases")
    recording.add_argument("--only", nargs="+", help="the results whose names hold any of these")
    recording.set_defaults(action=record)
    comparing = actions.add_parser("diff", help="list what differs between two recordings")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    comparing.set_defaults(action=compare)
    options = parser.parse_args()
    options.action(options)


if __name__ == "__main__":
    main()
