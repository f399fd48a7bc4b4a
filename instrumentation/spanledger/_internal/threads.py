"""Carries our scope, and no other context variable, into threads and thread pools."""

import functools
import threading
from types import ModuleType
from typing import Any

from spanledger._internal.patching import Function, when_imported, wrap
from spanledger._internal.scope import ROOT, current_scope, run_in


def install() -> None:
    wrap(threading.Thread, "start", _start)
    when_imported("concurrent.futures.thread", _patch_executor)


def _start(start: Function) -> Function:
    def start_in_scope(thread: threading.Thread) -> Any:
        scope = current_scope.get()
        if scope is not ROOT and thread.ident is None:
            run = thread.run

            def run_in_scope() -> None:
                vars(thread).pop("run", None)
                run_in(scope, run)

            vars(thread)["run"] = run_in_scope
        return start(thread)

    return start_in_scope


def _patch_executor(module: ModuleType) -> None:
    wrap(module.ThreadPoolExecutor, "submit", _submit)


def _submit(submit: Function) -> Function:
    def submit_in_scope(pool: Any, function: Function, /, *args: Any, **kwargs: Any) -> Any:
        scope = current_scope.get()
        # A pool of interpreters inherits this method, and pickles its jobs.
        if scope is ROOT or type(pool).__name__ == "InterpreterPoolExecutor":
            return submit(pool, function, *args, **kwargs)
        job = functools.partial(run_in, scope, function)
        # The scope goes with the job: a worker that starts now will serve other callers later.
        return run_in(ROOT, submit, pool, job, *args, **kwargs)

    return submit_in_scope
