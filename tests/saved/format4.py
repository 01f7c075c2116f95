"""The calls behind the files of format 4, on the tables of format 3."""

COMMON = {"num_chains": 2, "num_warmup": 10, "num_samples": 20, "progress": False}
OWN = {
    "lots": {"groups": "lot", "missing": "impute", "remainder": True},
    "labels": {},
}
