"""Warnings reach the terminal at once as plain lines, and obey Python's filters."""

import threading
import warnings

import click
import pytest
from click.testing import CliRunner

from massflow import MassflowWarning
from massflow.cli.messages import Commands, say
from massflow.errors import warn

shown_once = pytest.mark.filterwarnings("default")


def lines_of(work):
    group = Commands(commands=[click.Command("work", callback=work)])
    return CliRunner().invoke(group, ["work"], catch_exceptions=False).stderr.splitlines()


@shown_once
def test_a_worker_s_warning_is_said_before_the_work_goes_on():
    def work():
        (thread := threading.Thread(target=warn, args=["Look."])).start()
        thread.join()
        say("Went on.")

    assert lines_of(work) == ["Warning: Look.", "Went on."]


@shown_once
def test_a_repeated_warning_is_said_once_and_an_ignored_one_never():
    def work():
        with warnings.catch_warnings(action="ignore"):
            warn("Hidden.")
        for _ in range(3):
            warn("Look.")

    assert lines_of(work) == ["Warning: Look."]


@shown_once
def test_another_library_s_warning_is_a_plain_line_and_python_s_hook_stays():
    hook = warnings.showwarning

    def work():
        assert warnings.showwarning is hook
        warnings.warn("Overflow.", RuntimeWarning, stacklevel=1)

    assert lines_of(work) == ["Warning: Overflow."]


def test_an_unexpected_warning_fails_a_test_of_a_command():
    with pytest.raises(MassflowWarning, match="Look"):
        lines_of(lambda: warn("Look."))
