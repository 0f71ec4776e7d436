"""The figures printed by Yang & Koeppl (AAAI 2018), under the names of our stand-ins for their data."""

SMALL = ("hospital", "workplace", "enron61", "nips17_top110", "enron151", "dblp324")
LARGE = ("collegemsg", "neurips")
STANDS_FOR = {
    "nips17_top110": "NIPS 70",
    "dblp324": "DBLP 96",
    "enron61": "Enron 61",
    "neurips": "NIPS 5K",
    "collegemsg": "Enron 2K",
}

# (AUC-ROC, AUC-PR): means over 10 runs of 2,000 + 1,000 sweeps, with K = N/2.
SCORES = {
    "nips17_top110": {
        "hgpepm": (0.947, 0.146), "dgppf": (0.943, 0.072), "drift": (0.963, 0.148), "paper": (0.970, 0.169),
    },
    "dblp324": {
        "hgpepm": (0.936, 0.268), "dgppf": (0.924, 0.249), "drift": (0.965, 0.335), "paper": (0.967, 0.339),
    },
    "enron61": {
        "hgpepm": (0.931, 0.432), "dgppf": (0.963, 0.649), "drift": (0.975, 0.736), "paper": (0.971, 0.712),
    },
    "neurips": {
        "hgpepm": (0.928, 0.121), "dgppf": (0.928, 0.119), "paper": (0.930, 0.129),
        "paper-online": (0.929, 0.104),
    },
    "collegemsg": {
        "hgpepm": (0.975, 0.324), "dgppf": (0.976, 0.305), "paper": (0.983, 0.398),
        "paper-online": (0.976, 0.346),
    },
}  # fmt: skip

# Seconds a sweep, in Matlab at 2.7 GHz.
SECONDS = {
    "nips17_top110": {"dgppf": 0.0388, "drift": 11.7047, "paper": 0.1283},
    "dblp324": {"dgppf": 0.1350, "drift": 42.1853, "paper": 0.6302},
    "enron61": {"dgppf": 0.2161, "drift": 24.7505, "paper": 0.7364},
    "neurips": {"dgppf": 7.6440, "paper": 10.6240, "paper-online": 8.9501},
    "collegemsg": {"dgppf": 7.8227, "paper": 15.8584, "paper-online": 10.4521},
}
