"""Which parts of the fault set off aftershocks on which, after the 2019 Ridgecrest earthquake?

Data: U.S. Geological Survey (ComCat), by way of pyCSEP.
"""

import hawkesreg as hr

quakes = hr.datasets.ridgecrest()
res = hr.HawkesMLE.from_formula("segment ~ Exp(segment)", quakes, time="time", unit="h").fit()
print(res.summary())
