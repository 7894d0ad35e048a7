"""What a taxi does next: python examples/trips.py TRAIN.csv [PICTURE.png]

The trips are New York's, in the split of the EasyTPP benchmark. The file dev.csv must lie beside
the training file. Each has the columns seq, time (in hours) and type.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import hawkesreg as hr

train, dev = pd.read_csv(sys.argv[1]), pd.read_csv(Path(sys.argv[1]).with_name("dev.csv"))

# The first event of a sequence is only history, and its last event ends its window.
WINDOW = {"start": 1e-9, "end": "last"}
MODELS = {
    "excitation": ("type ~ Exp(type)", "identity"),
    "latest event": ("type ~ Exp(type) + Last(type)", "softplus"),
}
fits, scores, waits = {}, {}, dev.groupby("seq").time.diff()
for name, (formula, link) in MODELS.items():
    model = hr.HawkesMLE.from_formula(formula, train, groups="seq", unit="h", link=link, **WINDOW)
    res = fits[name] = model.fit()
    predicted = res.predict_next(dev, **WINDOW)
    likeliest = predicted.drop(columns="wait").idxmax(axis=1)
    scores[name] = {
        "nats per event": res.score(dev, **WINDOW) / len(predicted),
        "wrong type": (likeliest != dev.type[predicted.index]).mean(),
        "error of the wait": ((predicted.wait - waits) ** 2).mean() ** 0.5,
    }
print(pd.DataFrame(scores).T.round(3))
print("gain:", round(res.information_gain(dev, against=fits["excitation"], **WINDOW), 3))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
res.plot_adjacency(left)
before = dev.groupby("seq").type.shift()[predicted.index].astype(int)
chances = predicted.drop(columns="wait").groupby(before).mean().T
figure.colorbar(right.imshow(chances, cmap="Blues", vmin=0, vmax=1), label="mean probability")
right.set_xticks(range(chances.shape[1]), chances.columns)
right.set_yticks(range(chances.shape[0]), chances.index)
right.set(
    xlabel="type of the latest event", ylabel="type of the next", title="Held-out predictions"
)
if len(sys.argv) > 2:
    figure.savefig(sys.argv[2], dpi=80)
