"""The commands' arguments."""

import argparse
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from irm.cli import _commands
from irm.cli._demo import demo


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """argparse takes a value such as -1e-3 for a flag, unless `=` joins it to its own."""
    words: list[str] = []
    for word in argv:
        words.append(f"{words.pop()}={word}" if words[-1:] == ["--sigma"] else word)
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a flag is added.
    parser = argparse.ArgumentParser(
        prog="irm",
        description="Optimization on manifolds by inexact restoration.",
        epilog="Exit status: 0 on success, 1 without convergence, 2 on bad input, 130 on Ctrl-C.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"irm {version('irm')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Callable[..., int], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    command("demo", demo, "solve one problem of each family, beside its reference value")

    eig = command("eig", _commands.eig, "a few eigenpairs of a symmetric matrix")
    eig.add_argument("A", type=Path, help="matrix file")
    eig.add_argument("B", type=Path, nargs="?", help="matrix file, for A x = lambda B x")
    eig.add_argument("-p", type=int, required=True, help="number of eigenpairs")
    eig.add_argument("--which", choices=["largest", "smallest"], default="largest")
    eig.add_argument("--sigma", type=float, help="find those nearest this, whatever --which is")
    eig.add_argument(
        "--preconditioner",
        choices=["factorization", "multigrid", "diagonal", "filter", "none"],
        help="(default: the cheapest that works)",
    )

    procrustes = command(
        "procrustes", _commands.procrustes, "fit scale A X C + translation to B, X orthonormal"
    )
    procrustes.add_argument("A", type=Path, help="matrix file, m by n")
    procrustes.add_argument("B", type=Path, help="matrix file, m by q")
    procrustes.add_argument("C", type=Path, nargs="?", help="matrix file, p by q (default: I)")
    procrustes.add_argument(
        "--weights",
        type=Path,
        metavar="FILE",
        help="one for each row of B, or for each entry; where it is 0, the value may be missing",
    )

    many = command(
        "generalized-procrustes", _commands.generalized_procrustes, "align shapes to their mean"
    )
    many.add_argument(
        "shapes", type=Path, nargs="+", metavar="SHAPE", help="matrix file, or a 3-D .npy array"
    )
    many.add_argument("--points", type=int, help="a file has shapes of so many rows, one by one")
    for sub in (procrustes, many):
        sub.add_argument("--rotation", action="store_true", help="allow no reflection")
        sub.add_argument("--translate", action="store_true", help="fit a translation")
        sub.add_argument("--scale", action="store_true", help="fit a scale")
        sub.add_argument("--starts", type=int, help="the most starts (default: up to 20)")

    ground = command("ground-state", _commands.ground_state, "the density-functional model")
    source = ground.add_mutually_exclusive_group()
    source.add_argument("L", type=Path, nargs="?", help="Laplacian (default: tridiag(-1, 2, -1))")
    source.add_argument("-n", type=int, default=100, help="size of the default L (default: 100)")
    ground.add_argument("-p", type=int, default=10, help="number of orbitals (default: 10)")
    ground.add_argument("--alpha", type=float, default=1.0, help="interaction (default: 1)")
    ground.add_argument("--form", choices=["stiefel", "projector"], default="stiefel")

    pca = command("sparse-pca", _commands.sparse_pca, "principal components with sparse loadings")
    _add_sparse_pca(pca)

    spheres = command("spheres", _commands.spheres, "spread points on a sphere")
    spheres.add_argument("n", type=int, help="number of points")
    spheres.add_argument("--dim", type=int, default=3, help="dimension of the space (default: 3)")
    spheres.add_argument("--starts", type=int, default=20, help="number of runs (default: 20)")
    spheres.add_argument("--jobs", type=int, help="parallel workers; -1 is one for each core")

    traffic = command("traffic", _commands.traffic, "the user equilibrium of a road network")
    _add_traffic(traffic)

    for sub in (eig, procrustes, many, ground, pca):
        _add_reading(sub)
    for sub in (eig, procrustes, many, ground, pca, spheres):
        group = sub.add_argument_group("solving")
        tol = "1e-12" if sub is many else "1e-8"
        group.add_argument("--tol", type=float, help=f"relative tolerance (default: {tol})")
        group.add_argument("--gtol", type=float, help="absolute tolerance, in place of --tol")
        group.add_argument("--seed", type=int, default=0, help="of the random start (default: 0)")
        _add_running(sub, "the solution: .npy, .npz, .mtx, .mat or .csv")
    _add_running(traffic, "each link's nodes, flow and cost: .csv or .tntp")
    return parser


def _add_sparse_pca(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("DATA", type=Path, help="matrix file, with a row for each sample")
    parser.add_argument("-p", type=int, required=True, help="number of components")
    parser.add_argument("--penalty", type=float, required=True, help="in units of variance")
    parser.add_argument(
        "--center",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="subtract each column's mean (default: yes)",
    )
    parser.add_argument("--joint", action="store_true", help="all components share their variables")


def _add_traffic(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("net", type=Path, metavar="NET", help="TNTP file of links")
    parser.add_argument("trips", type=Path, metavar="TRIPS", help="TNTP trip table")
    parser.add_argument("--gap", type=float, default=1e-8, help="relative gap (default: 1e-8)")
    for name in ("toll", "distance"):
        text = f"the time that a unit of {name} is worth (default: as NET says, or 0)"
        parser.add_argument(f"--{name}-factor", type=float, metavar="FACTOR", help=text)
    parser.add_argument(
        "--rule",
        choices=list(_commands.DEGREES),
        default="original",
        help="the degree of nonmonotonicity (default: original)",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where a file is ambiguous.")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--header", action=switch, help="a first row of numbers names the columns")
    group.add_argument(
        "--labels", action=switch, help="the first column, and any ids after it, name the rows"
    )
    group.add_argument(
        "--comments", action=switch, help="a row whose label begins with %% or # is a comment"
    )
    group.add_argument("--delimiter", choices=["comma", "semicolon", "tab", "space", "bar"])
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument(
        "--variable",
        "--sheet",
        action="append",
        metavar="NAME",
        help="which variable, sheet or file of an archive; repeat it to name one for each file",
    )


def _add_running(parser: argparse.ArgumentParser, output: str) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--maxiter", type=int, help="iteration limit")
    group.add_argument("--max-time", type=float, metavar="SECONDS", help="time limit")
    group.add_argument("--checkpoint", type=Path, metavar="FILE", help="save to it, resume from it")
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", type=Path, metavar="FILE", help=output)
    group.add_argument("--plot", type=Path, metavar="FILE", help="a picture: .png, .svg or .pdf")
    group.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--progress", action=switch, help="a progress bar (default: on a terminal)")
