"""The options that pose a fleet, which all its commands share."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import mgbopt as mg
from mgbopt.bandit.model import marked_as_rewards, was_given_as_rewards
from mgbopt.bandit.time.durations import plain_state
from mgbopt.cli import options
from mgbopt.cli.assumptions import assumed, has_rewards
from mgbopt.cli.rules import read_quota, read_target
from mgbopt.io.fleet_files import fleet_of, named_projects, read_states, titles_of, with_columns, with_counts
from mgbopt.io.tables import Dialect, Project
from mgbopt.io.units import Units, read_units
from mgbopt.support.display import listing, printable, quoted
from mgbopt.support.types import Array


class Posed(NamedTuple):
    """A fleet as a command has read it.

    Attributes:
        states: from the file, if one was given.
        assumed: a line that says how.
        sign: -1 if it is reported in rewards; else 1.
    """

    fleet: mg.Fleet
    states: Array | None
    assumed: str
    sign: int

    @property
    def total(self) -> str:
        """The words for the fleet's totals, such as "total cost a period"."""
        noun, fleet = "cost" if self.sign > 0 else "reward", self.fleet
        if fleet.discount < 1:
            return f"total discounted {noun}"
        return f"total {noun}" + (" a period" if fleet.horizon is None else "")


@dataclass(frozen=True)
class FleetInput:
    """`FleetInput` holds the inputs that pose a fleet. Each field is an argument or an option of the commands."""

    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="One table of several projects, or several models.")
    ]
    budget: Annotated[
        str, typer.Option(metavar="B", help="The most resource a period; with --periods, also a list such as '3;2;4'.")
    ]
    discount: options.Discount = None
    counts: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="How many there are of each project, in order.")
    ] = None
    exactly: Annotated[bool, typer.Option("--exactly", help="The budget must be used in full.")] = False
    periods: Annotated[int | None, typer.Option(metavar="T", help="The fleet ends after so many periods.")] = None
    quota: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RULE", help="A further limit, such as 'Beds<=4' or 'resource>=2 for North,South'; repeat it."
        ),
    ] = None
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RULE",
            help="A limit on average, on states, gears or resource: 'poor,failed<=10% from 5 for rural'; repeat it.",
        ),
    ] = None
    cooldown: Annotated[int, typer.Option(metavar="T", help="The periods of rest after each service.")] = 0
    served_every: Annotated[
        int | None, typer.Option(metavar="T", help="Each project is served at least once in so many periods.")
    ] = None
    terminal_cost: Annotated[
        str | None, typer.Option(metavar="C,C,...", help="With --periods, the cost of ending in each state, in order.")
    ] = None
    column: options.Column = None
    normalize: options.Normalize = False
    encoding: options.Encoding = None
    decimal: options.Decimal = None

    def read(self, states: Path | None, noun: str = "start") -> Posed:
        """Return the fleet, and the states in a file."""
        try:
            counts = None if self.counts is None else [int(count) for count in self.counts.split(",")]
        except ValueError:
            raise mg.ModelError(
                f"--counts is {quoted(self.counts)}. Give whole numbers with commas, such as 50,50."
            ) from None
        quotas = list(map(read_quota, self.quota or ()))
        dialect = Dialect(self.encoding, self.decimal, options.read_columns(self.column), titles_of(quotas))
        projects = named_projects(self.files, self.discount, self.normalize, dialect)
        if self.cooldown or self.served_every is not None:
            projects = [_spaced(project, self.cooldown, self.served_every) for project in projects]
        units = Units(with_counts(projects, counts), {}, [])
        if states is not None:
            has_counts = counts is not None or any(project.copies > 1 for project in projects)
            units = read_units(states, units.projects, dialect, has_counts)
        # One comma could be a decimal mark, so it separates only as many amounts as there are periods.
        amounts = re.split("[;,]" if self.budget.count(",") + 1 == self.periods else ";", self.budget)
        terminal = None if self.terminal_cost is None else _by_state(self.terminal_cost.split(","), projects[0].bandit)
        terms = {"exactly": self.exactly, "horizon": self.periods, "terminal_cost": terminal}
        fleet = fleet_of(units.projects, amounts if len(amounts) > 1 else self.budget, quotas, units.groups, **terms)
        if targets := [read_target(rule, units.projects, fleet) for rule in self.target or ()]:
            fleet = fleet.replace(quotas=[*with_columns(quotas, units.projects), *targets])
        if states is None:
            firsts = list(dict.fromkeys(project.bandit.states[0] for project in projects))
            found, words = None, f"each project starts in its first state ({listing(firsts, 3)})"
        else:
            found, matching = read_states(states, fleet, dialect)
            words = f"{noun} from {printable(states)}, matched {matching}"
        dialect.require_found()
        sign = -1 if has_rewards(projects) else 1
        return Posed(fleet, found, assumed(projects, self.periods, words, *units.words), sign)

    def states_in(self, path: Path, fleet: mg.Fleet) -> Array:
        """Return the states in a second table."""
        return read_states(path, fleet, Dialect(self.encoding, self.decimal, options.read_columns(self.column)))[0]


def fleet_command(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `FleetInput` as options, in place of its first parameter."""
    shared, rest = inspect.signature(FleetInput).parameters, list(inspect.signature(command).parameters.values())[1:]

    @wraps(command)
    def run(**given: Any) -> None:
        command(FleetInput(**{name: given.pop(name) for name in shared}), **given)

    listed = [*list(shared.values())[:2], *rest, *list(shared.values())[2:]]
    run.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return run


def _by_state(amounts: list[str], bandit: mg.Bandit) -> list[str]:
    """Return an amount for each state. Those that count periods take their plain states', if only those have one."""
    plain = list(map(plain_state, bandit.states))
    by_label = dict(zip(plain, amounts, strict=False))
    return [by_label[label] for label in plain] if len(amounts) == len(set(plain)) else amounts


def _spaced(project: Project, cooldown: int, every: int | None) -> Project:
    """Return the project with a cooldown or a duty. Its new states use as much of each quota as their plain ones."""
    given = project.bandit
    if every is None:
        bandit = mg.models.with_cooldown(given, cooldown)
    else:
        bandit = mg.models.served_every(given, every, cooldown=cooldown)
    places = {str(label): k for k, label in enumerate(given.states)}
    counted = [places[str(label).rpartition(", served ")[0]] for label in bandit.states[given.n_states :]]
    origins = [*range(given.n_states), *counted]
    bandit = marked_as_rewards(bandit) if was_given_as_rewards(given) else bandit
    return project._replace(bandit=bandit, uses={role: table[origins] for role, table in project.uses.items()})
