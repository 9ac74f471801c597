"""Store a checkpoint from the middle of each route's run, for tests/run/test_routes.py.

    PYTHONPATH=FOLDER_OF_THE_RELEASE python tests/run/store.py VERSION

It writes only what tests/checkpoints/VERSION lacks, and names the routes that the release cannot
run. Each file is the release's own, compressed with xz.
"""

import lzma
import sys
import tempfile
from pathlib import Path

import irm


def store(name, call, folder):
    with tempfile.TemporaryDirectory() as scratch:
        call(maxiter=max(call().nit // 2, 1), checkpoint=Path(scratch, f"{name}.npz"))
        for path in Path(scratch).iterdir():  # a call with several runs has a file for each
            (folder / f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    from routes import ROUTES  # from this folder, so that `irm` may come from another

    folder = Path(__file__).parents[1] / "checkpoints" / sys.argv[1]
    folder.mkdir(exist_ok=True)
    print(f"from {Path(irm.__file__).parent} to {folder}")
    for name in ROUTES:
        if not (folder / f"{name}.npz.xz").exists():
            try:
                store(name, ROUTES[name]().call, folder)
            except (AttributeError, TypeError, ValueError) as error:
                print(f"{name}: {error}")
