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

CNN = f"""{HEAD}generated = true
features = {{ statistics = ["backscatter"], properties = ["contrast"], offsets = [[0, 1]], \
windows = [7], levels = 8, prune = false }}
detect = {{ classifier = "cnn", channels = [4, 2], kernels = [1, 3], steps = 200, smoothing = 5 }}
identify = {{ trees = 4, depth = 3, samples = 2000, smoothing = 5 }}
validation = {{ folds = 2 }}
{SCENE}"""

DEFORMATION = """\
method = "deformation"
patch = 64
pixel_metres = 250
network = { channels = [8, 12, 12, 16, 16, 16], steps = 700, tuning_steps = 12 }
validation = { generated = 90, folds = 2 }
"""
