"""Recipes for the scenes of the `volcano` fixture."""

HEAD = """\
classes = ["background", "lava", "pdc"]
bands = ["vv", "vh"]
units = "db"
"""

SCENE = """
[[scene]]
image = "train.tif"
labels = "train-labels.tif"
"""

SMALL = f"""{HEAD}generated = true

[features]
statistics = ["backscatter", "variation", "polarisation"]
properties = ["contrast"]
offsets = [[0, 1], [1, -1]]
windows = [7]
levels = 8
prune = false

[detect]
classifier = "forest"
trees = 6
depth = 4
samples = 3000
smoothing = 5

[identify]
trees = 8
depth = 3
samples = 3000
smoothing = [1, 5]

[validation]
folds = 2
{SCENE}
[[test]]
image = "test.tif"
labels = "test-labels.tif"
"""

FEW = f"""\
classes = ["background", "lava"]
bands = ["vh"]
units = "db"
features = {{ statistics = ["backscatter", "variation"], properties = [], windows = [5, 11] }}
detect = {{ trees = 8, depth = 3, samples = 2000, smoothing = [5, 11] }}
validation = {{ folds = 2 }}
{SCENE}"""
