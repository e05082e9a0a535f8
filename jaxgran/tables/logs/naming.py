"""The names that a log's own commands give its columns, beside those that the user gave."""

from ..headers import understand
from ..quantities import is_further, match_measured
from ..renaming import SKIP, Renaming, columns_option
from .contents import ENERGY, MEAN_ENERGY, TEMPERATURE, Content, content_of, is_reference
from .runs import ThermoRun
from .settings import ALL


def column_name(heading: str) -> str:
    understood = None if heading == SKIP else understand(heading)
    return "" if understood is None or understood.is_error else understood.name


def with_own_names(run: ThermoRun, rename: Renaming) -> tuple[Renaming, list[str]]:
    """`rename` with the columns that it leaves open, and a note for each that goes unused.

    A sheared run gives every column whose content is certain. Any other gives a stress or an axial
    temperature only if asked: its script printed the pressure for other reasons.
    """
    if rename.names:
        return rename, []
    open_ = [pair for pair in zip(run.header, run.keywords, strict=True) if not rename.has(pair[0])]
    if run.settings.shear_rate:
        added, notes = _by_content(run, rename, [p for p in open_ if not column_name(p[0])])
    else:
        further = [pair for pair in open_ if is_further(column_name(pair[0]))]
        added = {heading: SKIP for heading, _ in further}
        notes = [
            f"Ignored {old}. To fit it, use {columns_option(f'{old}={column_name(old)}')}."
            for old, keyword in further
            if is_reference(keyword)
        ]
    return Renaming([], rename.new_names | added), notes


def _by_content(
    run: ThermoRun, rename: Renaming, unnamed: list[tuple[str, str]]
) -> tuple[dict[str, str], list[str]]:
    named = [*filter(None, (match_measured(column_name(rename(h))) for h in run.header))]
    taken = {measured.identity for measured in named}
    is_mixture = any(part.species for measured in named for part in measured.parts)
    contents = [(heading, content_of(keyword, run.settings)) for heading, keyword in unnamed]
    added, notes = {}, []
    # Of several columns with one content, a sound one wins, and then a mean over steps.
    contents.sort(key=lambda each: (bool(each[1].fault or each[1].doubt), not each[1].is_mean))
    for heading, content in contents:
        measured = match_measured(name := _name_of(content))
        if measured is None or measured.identity in taken or content.group != ALL:
            continue
        if is_mixture and measured.is_temperature:
            continue
        taken.add(measured.identity)
        if content.fault or content.doubt:
            notes.append(f"Ignored {heading}, which {content.fault or content.doubt}.")
        else:
            added[heading] = name
    return added, notes


def _name_of(content: Content) -> str:
    energy = "E" + content.motion[1:]
    by_kind = {TEMPERATURE: content.motion, ENERGY: energy, MEAN_ENERGY: energy + "_per_grain"}
    return content.component or by_kind.get(content.kind, "")
