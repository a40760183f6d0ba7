"""Asks the operator to do something at the bench, and waits for a word that confirms it."""

import select
import sys
import time

from instrument.observing import observer

# A script that answers wrongly for ever is no operator.
MOST_ANSWERS = 1000


def operator_confirms(request: str, word: str, timeout_s: float) -> bool:
    ask = someone.confirms if (someone := observer()) else confirmed_at_terminal
    return ask(request, word, timeout_s)


def confirmed_at_terminal(request: str, word: str, timeout_s: float) -> bool:
    """A word is asked for, since a stray Enter from minutes ago would confirm anything."""
    deadline = time.monotonic() + timeout_s
    for _ in range(MOST_ANSWERS):
        prompt(request, word)
        answer = _read_line(deadline)
        if answer is None:
            break
        if _is_word(answer, word):
            return True
    return False


def prompt(request: str, word: str) -> None:
    print(f'{request}, then type "{word}" and press Enter.', file=sys.stderr, flush=True)


def has_terminal() -> bool:
    return sys.stdin is not None and not sys.stdin.closed and sys.stdin.isatty()


def has_typed(word: str) -> bool:
    """Whether the word waits at the terminal. Returns at once if nothing does."""
    return has_terminal() and _is_word(_read_line(time.monotonic()) or "", word)


def _is_word(answer: str, word: str) -> bool:
    return answer.strip().strip("\"'").lower() == word


def _read_line(deadline: float) -> str | None:
    try:
        if sys.stdin is None or (sys.stdin.isatty() and not _await_typing(deadline)):
            return None
        return input()
    except UnicodeDecodeError:
        return ""
    except (EOFError, OSError, ValueError, RuntimeError):
        return None


def _await_typing(deadline: float) -> bool:
    if sys.platform == "win32":
        import msvcrt

        while not msvcrt.kbhit() and time.monotonic() < deadline:
            time.sleep(0.05)
        return msvcrt.kbhit()
    return bool(select.select([sys.stdin], [], [], max(deadline - time.monotonic(), 0))[0])
