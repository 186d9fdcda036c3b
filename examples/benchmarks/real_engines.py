"""The share of codes accepted from the output of real OCR engines, in each form.

    python examples/benchmarks/real_engines.py FOLDER [--halvings 100]

FOLDER/ocr has a file for each engine and task, with the truths `y`, the engine's `text` and
`conf`, and for PP-OCR the logs `logp` of its CTC output, with `n_frames` and `columns`.
FOLDER/zipcodes.csv has `zipcode` and `population`. The manual's benchmarks credit each.

One half of the codes calibrates, and the other is the bag. Spaces are dropped. The lists of
ten are the best of the CTC search.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skbatchcp import CodeReader
from skbatchcp._codes.ctc import Frames
from skbatchcp.constraints import Matches, OneOf

ALPHAS = (0.01, 0.05)


def forms(path, characters):
    """Yield the name, the reader's options and the entries of each form."""
    data = np.load(path)
    texts = [text.replace(" ", "") for text in data["text"].tolist()]
    yield (
        "text",
        {"estimator": "text"},
        list(zip(texts, data["conf"].tolist(), strict=True)),
    )
    if "logp" in data:
        matrices = np.split(data["logp"], np.cumsum(data["n_frames"])[:-1])
        kept = {"<blank>": "", " ": ""} | {one: one for one in characters}
        classes = [kept.get(column) for column in data["columns"].tolist()]
        beams = Frames.of(classes).candidates(matrices)
        lists = [sorted(beam, key=lambda pair: -pair[1])[:10] for beam in beams]
        yield "10 best", {"estimator": "text"}, lists
        yield "CTC", {"estimator": "ctc", "classes": classes}, matrices


def halvings(reader, entries, truths, n_halvings):
    """Yield, for each alpha, the share accepted and the share of errors among those.

    Each code is read alone, so all are read once, and only the selection is repeated.
    """
    calibration = reader.fit(entries, truths)._calibration
    confidences, is_wrong = calibration.confidences, calibration.is_wrong
    pairs = [("a" * (one > -np.inf), one) for one in confidences.tolist()]
    truths = np.where(is_wrong, "b", "a")
    rng = np.random.default_rng(0)
    for _ in range(n_halvings):
        old, new = np.array_split(rng.permutation(len(pairs)), 2)
        selector = CodeReader("text").fit([pairs[at] for at in old], truths[old])
        qvalues = selector.read([pairs[at] for at in new]).qvalues
        yield [
            (accepted.mean(), is_wrong[new][accepted].sum() / max(1, accepted.sum()))
            for accepted in (qvalues <= alpha for alpha in ALPHAS)
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--halvings", type=int, default=100)
    args = parser.parse_args()
    zips = pd.read_csv(args.folder / "zipcodes.csv", dtype={"zipcode": str})
    of_amounts = {"no constraint": None, "pattern": Matches(r"\d+\.\d\d")}
    of_zips = {
        "no constraint": None,
        "five digits": Matches(r"\d{5}"),
        "list": OneOf(zips["zipcode"]),
        "weights": OneOf(zips["zipcode"], zips["population"]),
    }
    tasks = {
        "amounts_ppocr": ("0123456789.", of_amounts),
        "amounts_tess": ("0123456789.", of_amounts),
        "zips_ppocr": ("0123456789", of_zips),
    }
    print(f"Accepted (wrong among those, with its standard error) at alpha = {ALPHAS}")
    for name, (characters, constraints) in tasks.items():
        path = args.folder / "ocr" / f"{name}.npz"
        truths = np.load(path)["y"].tolist()
        for form, options, entries in forms(path, characters):
            for given, where in constraints.items():
                reader = CodeReader(where=where, **options)
                found = np.array(list(halvings(reader, entries, truths, args.halvings)))
                errors = found[:, :, 1].std(axis=0) / len(found) ** 0.5
                cells = [
                    f"{accepted:.3f} ({wrong:.2%}, {error:.2%})"
                    for (accepted, wrong), error in zip(found.mean(0), errors, strict=True)
                ]
                print(f"{name:<15}{form:<9}{given:<15}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
