"""Python that fits several groups again from their rows, for `Explorer.code` and a report's notebook."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from qrwidgets.models.groups.result import QuantalGroups
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.widgets import source


def statements(groups: QuantalGroups, name: str) -> str:
    """Write statements that leave the groups in `name`: as a dict of fits, if they were given as one."""
    link = f"link={groups.link!r}"
    if groups._whole is not None:
        arguments = f"by={list(groups.by)!r}, {source.columns(groups._whole)}, {link}"
        return f"{_table_with_names(groups._whole, groups.by)}{name} = qr.quantal_by(data=data, {arguments})\n"
    return f"{name} = {{}}\n" + "".join(
        f"\n{source.sample_table(sample)}"
        f"{name}[{groups._names[key]!r}] = qr.quantal(data=data, {source.columns(sample)}, {link})\n"
        for key, sample in groups._samples.items()
    )


def _table_with_names(sample: Sample, by: Sequence[Hashable]) -> str:
    """Write the table, and then the columns that name the groups, which `sample_table` may see no use for."""
    assert sample.others is not None
    rest = replace(sample, others=sample.others.drop(columns=list(by)))
    names = source.table(sample.others[list(by)], "names")
    return f"{source.sample_table(rest)}{names}data[list(names)] = names\n"
