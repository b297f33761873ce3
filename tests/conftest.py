import logging
import os

# PyPSA asks GitHub for updates whenever it opens a file. Subprocesses inherit this.
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
os.environ["MPLBACKEND"] = "Agg"

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)
