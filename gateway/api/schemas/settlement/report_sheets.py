"""The columns and Spanish words that both services' reports to the ministry share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from adapters.tables.export import Column, Kind, Sheet
from gateway.core.database.connections import Row

_WORDS = {
    "draft": "Borrador",
    "advance": "Avance",
    "closed": "Cierre",
    "demand": "Demanda",
    "aggregation": "Agregación",
    "thermal": "Térmica",
    "storage": "Almacenamiento",
    "renewable": "Renovable",
    "real": "Real",
    "test": "Prueba",
    "issued": "Emitida",
    "cancelled": "Anulada",
    "released": "Liberada",
    "pending": "Pendiente",
    "passed": "Cumplida",
    "failed": "Incumplida",
    "unverifiable": "No verificable",
    "void": "Sin efecto",
    "lines": "Liquidación del mes",
    "resettled": "Reliquidación",
    "accrued": "Devengado en el año, sin facturar",
    "exposure": "Provisional, sin facturar",
    "transfer": "Traspaso",
    "cession": "Cesión",
    "programme_missing": "Ausencia de desglose de programa",
    "programme_incorrect": "Desglose de programa incorrecto",
    "hidden_unavailability": "Indisponibilidad oculta",
    "third_failure": "Tercer incumplimiento",
    "information_withheld": "Falta de remisión de información",
    "other": "Otra",
    "open": "Abierto",
    "confirmed": "Confirmado",
    "dismissed": "Archivado",
    "disqualification": "Inhabilitación",
    "withdrawal": "Desistimiento",
    "technical": "Técnico",
    "economic": "Económico",
    "availability": "Disponibilidad del recurso",
    "period_6": "Consumo en el periodo 6",
    "communications": "Comunicaciones",
    "programme_presence": "Disponibilidad del programa",
    "programme_precision": "Precisión del programa",
    "met": "Cumplido",
    "missed": "Incumplido",
    "unknown": "Sin determinar",
    "execution": "Ejecución de una opción",
    "relay": "Relé de deslastre",
    "second_failure": "Segunda ejecución incumplida",
    "second_relay_failure": "Segunda actuación incorrecta del relé",
    "relay_and_order": "Relé y ejecución incumplidos",
    "information": "Información insuficiente",
    "large_availability": "Segundo mes sin disponibilidad (90 MW)",
    "large_period_6": "Segundo mes sin consumo suficiente en el periodo 6 (90 MW)",
    "small_availability": "Disponibilidad insuficiente (5 MW)",
    "small_period_6": "Consumo insuficiente en el periodo 6 (5 MW)",
}


class Field(NamedTuple):
    key: str
    header: str
    kind: Kind | None = Kind.TEXT  # None for one of `_WORDS`

    def cell(self, row: Mapping[str, Any]) -> Any:
        value = row[self.key]
        if isinstance(value, Sequence) and not isinstance(value, str):
            return " ".join(map(str, value))
        if value == "lines" and self.key == "section" and "-" not in row["period"]:
            return "Liquidación anual"
        return value if self.kind else _WORDS.get(value, value)


PROVIDER, UNIT = Field("provider", "Proveedor"), Field("unit", "Unidad")
LINES = (
    *(PROVIDER, UNIT, Field("section", "Apartado", None), Field("concept", "Concepto")),
    Field("amount_eur", "Importe", Kind.MONEY),
    Field("orders", "Órdenes"),
)


def sheet(title: str, fields: Sequence[Field], rows: Iterable[Row]) -> Sheet:
    columns = [Column(field.header, field.kind or Kind.TEXT) for field in fields]
    return Sheet(title, columns, ([field.cell(row) for field in fields] for row in rows))
