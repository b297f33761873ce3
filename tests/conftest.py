import gc
import logging
import os

# PyPSA asks GitHub for updates whenever it opens a file. Subprocesses inherit this.
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
os.environ["MPLBACKEND"] = "Agg"

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)


def pytest_collection_finish():
    # PyPSA makes many small objects, and each collection would scan all imported ones.
    gc.freeze()
    gc.set_threshold(20_000)
