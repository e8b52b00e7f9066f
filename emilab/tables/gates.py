"""The columns that say at which gate a row was measured, and which polarizability it holds."""

from emilab.base.arrays import Floats
from emilab.tables.header import Quantity
from emilab.tables.options import option
from emilab.tables.table import Table
from emilab.tables.units import FREQUENCY, TIME, VOLUME, VOLUME_RATE, Units

TIME_COLUMN = Quantity(["(?:gate_)?time|gate_cent(?:er|re)|delay", "t"], TIME)
FREQUENCY_COLUMN = Quantity(["frequency|freq", "f"], FREQUENCY)
NAME_COLUMN = Quantity(["(?:item_|target_)?name", "item", "munition", "target", "type"], is_label=True)
ORIGIN_COLUMN = Quantity(["origin"], is_label=True)
#: What stands before the number of a principal polarizability.
PRINCIPAL = "(?:l|p|pol|beta|β|principal|polari[sz]ability)"
#: The units of a polarizability, at time gates or at frequencies.
POLARIZABILITY = Units({**VOLUME.sizes, **VOLUME_RATE.sizes}, ())
#: A time without a unit that reaches this many seconds is more likely in milliseconds.
_LATEST = 1.0


def gate_values(table: Table, quantity: str) -> Floats:
    """Each row's "time", or its frequency, in SI units."""
    gates = table.values(quantity, complete=True)
    table.refuse(gates < 0, table.column(quantity), "is negative")
    if quantity == "time" and not table.unit(quantity):
        why = f"is late for a time in seconds; state the unit, as in {option('units', 'ms', quantity)}"
        table.refuse(gates >= _LATEST, table.column(quantity), why)
    return gates
