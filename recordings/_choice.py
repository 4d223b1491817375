"""Chooses a device's channels from a recording's, and says what was assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from implantc.core import InputError
from implantc.core._face import listed
from implantc.recordings._montage import Derivation, Match, derive, formula, why_missing
from implantc.recordings._recording import Recording, voltages


@dataclass(frozen=True)
class Choice:
    """`notices` don't name the recording, so that a folder of like files gets each only once."""

    channels: list[tuple[str, Derivation]]
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def choose_channels(recording: Recording, montage: Sequence[str] | None) -> Choice:
    names, chosen = voltages(recording), recording._options.channels
    if not names:
        raise InputError(f"{recording.name} has no channel of voltages; give another recording.")
    if chosen and montage is not None and len(chosen) != len(montage):
        raise InputError(
            f"--channels names {len(chosen)}, but the model takes {len(montage)} "
            f"({listed(montage)}); name as many, repeating one if need be."
        )
    usual = {index: name for index, name in names.items() if not recording.channels[index].flaw}
    as_it_is = [(name, {index: 1}) for index, name in usual.items()]
    wanted = chosen or montage
    if wanted is None:
        if not usual:
            raise InputError(
                f"Every channel of {recording.name} is marked bad or isn't brain signal; "
                "to use some all the same, name them with --channels."
            )
        return Choice(as_it_is)
    matches = {name: match for name in wanted if (match := _match(name, names, usual))}
    if missing := [name for name in dict.fromkeys(wanted) if name not in matches]:
        if chosen or len(usual) != len(wanted):
            raise _refusal(recording, missing, names)
        notice = (
            f"A recording without {listed(wanted)} is used as it is, with "
            f"{listed(list(usual.values()))}; to choose, give --channels."
        )
        return Choice(as_it_is, notices=[notice])
    return Choice(
        [(name, matches[name].derivation) for name in wanted], *_remarks(recording, matches)
    )


def _match(wanted: str, names: dict[int, str], usual: dict[int, str]) -> Match | None:
    """A channel with a flaw is used if it is named, or if nothing else will do."""
    match = derive(wanted, names)
    if match is None or match.derivation.keys() <= usual.keys():
        return match
    is_named = all(names[index] in wanted for index in match.derivation)
    return match if is_named else derive(wanted, usual) or match


def _remarks(recording: Recording, matches: dict[str, Match]) -> tuple[list[str], list[str]]:
    names = [channel.name for channel in recording.channels]
    warnings, derived = [], []
    for wanted, (derivation, rivals) in matches.items():
        sum_of = formula(derivation, names)
        if sum_of != f"[{wanted}]":
            derived.append(f"{wanted} = {sum_of}")
        if rivals:
            warnings.append(
                f"{wanted} is taken as {sum_of}, though {listed([names[at] for at in rivals])} "
                "would fit too; to choose, give whole names with --channels."
            )
    used = {index for match in matches.values() for index in match.derivation}
    warnings += [
        f"{names[index]} is used, though it is {recording.channels[index].flaw}."
        for index in sorted(used)
        if recording.channels[index].flaw
    ]
    return warnings, [f"Channels: {'; '.join(derived)}."] if derived else []


def _refusal(recording: Recording, missing: Sequence[str], names: dict[int, str]) -> InputError:
    everything = dict(enumerate(channel.name for channel in recording.channels))
    match = derive(missing[0], everything)
    for index in match.derivation if match else ():
        if index not in names:
            return InputError(
                f"{recording.name}: the channel {everything[index]} is in "
                f"'{recording.channels[index].unit}', which isn't a voltage; choose another."
            )
    return InputError(
        f"{recording.name} has no {listed(missing)}, nor channels to derive "
        f"{'it' if len(missing) == 1 else 'them'} from: "
        f"{why_missing(missing[0], list(names.values()))}; choose with --channels."
    )
