"""Runs inside LibreOffice's own Python, and passes each call on to the project's Python over pipes."""

import json
import os
import subprocess

WORKER = """
import json, sys, lmm_addin
for line in sys.stdin:
    name, arguments = json.loads(line)
    print(json.dumps(getattr(lmm_addin, name)(*arguments)), flush=True)
"""
workers = []


def call(name, arguments):
    if not workers:
        clean = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "LD_"))}
        workers.append(
            subprocess.Popen([os.environ["LMM_PYTHON"], "-c", WORKER], stdin=-1, stdout=-1, text=True, env=clean)
        )
    print(json.dumps([name, arguments]), file=workers[0].stdin, flush=True)
    with open(os.environ["LMM_CALLS"], "a") as calls:
        print(name, file=calls)
    return tuple(
        tuple(cell if isinstance(cell, str) else float(cell) for cell in row)
        for row in json.loads(workers[0].stdout.readline())
    )
