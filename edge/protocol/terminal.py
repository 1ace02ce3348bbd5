"""A protocol in the terminal."""

import math
import sys

from edge.errors import UserError
from edge.protocol.engine import Engine
from edge.recording.terminal import until_signal
from edge.text import show


def guide(engine: Engine) -> None:
    """Print each cue and result until the protocol ends, or Ctrl-C cancels it."""
    shown, said, visible = None, 0, sys.stdout.isatty()
    with until_signal() as asked:
        engine.thread.start()
        while True:
            if asked.wait(0.05):
                engine.cancel()
            state = engine.state()
            print("\r\x1b[K" * visible, end="")
            show(f"  {'ok' if result['good'] else '!!'} {result['text']}" for result in state["results"][said:])
            if (state["phase"], state["title"]) != shown and state["phase"] in ("ready", "go"):
                show([f"Next: {state['title']}. {state['instruction']}" if state["phase"] == "ready" else "  Go."])
            shown, said = (state["phase"], state["title"]), len(state["results"])
            if not state["running"]:
                break
            print(f"  {math.ceil(state['seconds_left']) or ''}" * visible, end="", flush=True)
    if state["phase"] == "failed":
        raise UserError(engine.error or "The protocol was cancelled. The takes so far are kept.")
