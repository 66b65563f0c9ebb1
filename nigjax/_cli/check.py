"""`nigjax check`."""

from typing import TYPE_CHECKING

import typer

from nigjax._cli import terminal

if TYPE_CHECKING:
    from nigjax._check.speed import Times

_TYPES = ("float64", "float32")


def _show_facts(facts: dict[str, str]) -> None:
    for label, text in facts.items():
        terminal.say(f"{label:<11}{text}")


def _show_trials() -> list[str]:
    """Run and show the trials, and describe those that failed."""
    from nigjax._check.trials import TRIALS, outcome_of

    rows, wrong = [["", *(x for dtype in _TYPES for x in (dtype, "tolerance", "result"))]], []
    with terminal.progress("Checking", has_bar=True) as advance:
        for done, trial in enumerate(TRIALS, 1):
            rows.append([trial.title])
            for dtype in _TYPES:
                found = outcome_of(trial, dtype)
                verdict = "ok" if found.is_right else "WRONG"
                rows[-1] += [f"{found.error:.0e}", f"{found.tolerance:.0e}", verdict]
                if not found.is_right:
                    cause = found.failure or f"the error is {found.error:.1e}"
                    wrong.append(f"{trial.title} in {dtype}: {cause}")
            advance(done / len(TRIALS))
    terminal.section(
        "The largest errors against reference values. A price's is over the spot or the strike.",
        rows,
    )
    return wrong


def _cells(times: "Times") -> list[str]:
    return [*(f"{1000 * x:.3g} ms" for x in times), f"{times.nig / times.black_scholes:.1f}"]


def _show_speed() -> None:
    from nigjax._check import speed

    rows = [["", "NIG", "Black-Scholes", "ratio"]]
    with terminal.progress("Timing"):
        for dtype in _TYPES:
            found = speed.measured(dtype)
            rows.append([f"{dtype}, on the device", *_cells(found.on_the_device)])
            rows.append([f"{dtype}, with transfers", *_cells(found.with_transfers)])
    terminal.section(f"The time for {found.options:,} calls, at best.", rows)


def check() -> None:
    """Check that this installation's device gives right results, and time it.

    The output suits a bug report. Exit status 3 means that a result is wrong.
    """
    import jax

    from nigjax._check import system

    present = system.gpus_present()
    _show_facts(system.versions() | ({"GPUs": "; ".join(present)} if present else {}))
    try:
        _show_facts(system.devices())
    except Exception as error:  # a plugin may raise anything
        raise OSError(
            f"JAX cannot start its devices ({type(error).__name__}: {error}). Mend or remove its "
            "plugin, or set JAX_PLATFORMS=cpu to work without it"
        ) from error
    terminal.say()
    if unused := system.unused_gpu(present):
        terminal.section(f"WARNING: {unused}.")
    with jax.enable_x64(True):
        if wrong := _show_trials():
            terminal.say("Do not use this installation's results. Wrong are:")
            for line in wrong:
                terminal.say(f"- {line}")
            raise typer.Exit(terminal.INCOMPLETE)
        _show_speed()
    terminal.say(f"All results are right{', but on the CPU' if unused else ''}.")
