"""Measured figures that others published, with their credit."""

# One V100 under power limits of 100, 125, ... 250 W: the watts drawn, and the speed. Each point
# was measured once. You, Chung and Chowdhury, "Zeus", NSDI 2023 (ml-energy/zeus, Apache-2.0).
V100 = {
    "resnet50": (
        (98, 122, 145, 166, 185, 205, 220),
        (0.518, 0.694, 0.847, 0.912, 0.950, 0.981, 1),
    ),
    "bert-qa": (
        (99, 122, 146, 171, 191, 213, 228),
        (0.484, 0.634, 0.780, 0.894, 0.940, 0.976, 1),
    ),
    "deepspeech2": (
        (98, 115, 126, 135, 144, 153, 161),
        (0.729, 0.840, 0.903, 0.946, 0.973, 0.997, 1),
    ),
    "bert-sentiment": (
        (100, 123, 147, 169, 189, 206, 223),
        (0.533, 0.695, 0.833, 0.889, 0.928, 0.978, 1),
    ),
    "shufflenetv2": (
        (87, 109, 131, 138, 159, 178, 188),
        (0.675, 0.826, 0.896, 0.927, 0.971, 0.993, 1),
    ),
}

# The speed on 1, 2, 4, ... A100s at a fixed batch size, as far as it rises. Gu et al.,
# "ElasticFlow", ASPLOS 2023 (pkusys/ElasticFlow, Apache-2.0).
A100 = {
    "bert": (1, 1.59, 2.36, 2.80, 3.01),
    "gpt2": (1, 1.70, 2.79, 3.82, 4.36, 4.60),
    "deepspeech2": (1, 1.85, 3.28, 4.63, 5.88, 7.80, 8.73),
    "inception3": (1, 1.82, 3.05, 4.24, 4.99, 5.01),
    "resnet50": (1, 1.87, 3.36, 5.63, 8.22, 9.67, 10.22),
    "vgg16": (1, 1.92, 3.53, 6.09, 9.61, 12.46, 15.72),
    "resnet50-cifar10": (1, 1.22, 1.30),
}

# California's carbon intensity in g/kWh, by hour from midnight, as a mean over July to December
# 2021. From Maji, Sitaraman and Shenoy, "DACF", e-Energy 2022 (carbonfirst/DACF, Apache-2.0).
CALIFORNIA_CARBON = (
    *(243, 240, 239, 240, 241, 243, 234, 196, 156, 142, 140, 140),
    *(141, 144, 150, 164, 200, 238, 255, 257, 255, 253, 249, 245),
)
# The spread of the logarithm, and its correlation with the hour before: of an hour over its mean,
# and of the day-ahead forecast over the truth.
CARBON_NOISE, CARBON_FORECAST_NOISE = (0.18, 0.92), (0.10, 0.8)
