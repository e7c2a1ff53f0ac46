"""Amounts from columns in one measure of load, or in several."""

from typing import Any

from bpc.core.fields import shown
from bpc.io.tables.columns import Table
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Row


class Loads:
    """With one measure, amounts are bare numbers. With several, each is named by its unit."""

    def __init__(self, tables: list[Table], reading: Reading) -> None:
        self._reading = reading
        self.measures = list(
            dict.fromkeys(measure for table in tables for _, measure in table.loads if measure)
        )
        for table in tables:
            for (name, measure), column in table.loads.items():
                if not measure and (
                    len(self.measures) > 1 or any((name, each) in table.loads for each in self.measures)
                ):
                    title, choices = shown(table.titles[column]), " or ".join(self.measures)
                    reading.doubts.append(
                        str(table.error(table.header, f"is {title} in {choices}? Add its unit in brackets"))
                    )

        limits, loads = (
            {
                measure: table
                for table in tables
                for name, measure in table.loads
                if measure and (name == "capacity") == side
            }
            for side in (True, False)
        )
        if (free := loads.keys() - limits.keys()) and (idle := limits.keys() - loads.keys()):
            table, cause = (
                limits[min(idle)],
                f"a capacity is in {min(idle)}, but the loads are in {min(free)}",
            )
            reading.doubts.append(str(table.error(table.header, f"{cause}; give both in one measure")))

    def name(self, measure: str) -> str:
        return self._reading.unit(measure) or measure or "?"

    def of(self, table: Table, row: Row, *fields: str) -> dict[str, Any]:
        """Those of the fields that the row fills."""
        amounts = {field: amount for field in fields if (amount := table.amount(row, field))}
        if len(self.measures) < 2:
            return {field: sum(amount.values()) for field, amount in amounts.items()}
        return {
            field: {
                self.name(measure): value for measure, value in amount.items() if value or field == "capacity"
            }
            for field, amount in amounts.items()
        }
