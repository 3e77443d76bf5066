"""The sheets of the monthly report. Its readers are the ministry's, so it is in Spanish."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from adapters.files.export import Column, Kind, Sheet
from gateway.services.ministry_report import Report
from gateway.store.database import Row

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
    "other": "Otra",
    "open": "Abierto",
    "confirmed": "Confirmado",
    "dismissed": "Archivado",
    "disqualification": "Inhabilitación",
    "withdrawal": "Desistimiento",
}


class _Field(NamedTuple):
    key: str
    header: str
    kind: Kind | None = Kind.TEXT  # None for one of `_WORDS`

    def cell(self, row: Mapping[str, Any]) -> Any:
        value = row[self.key]
        if isinstance(value, Sequence) and not isinstance(value, str):
            return " ".join(map(str, value))
        return value if self.kind else _WORDS.get(value, value)


_PROVIDER, _UNIT = _Field("provider", "Proveedor"), _Field("unit", "Unidad")
_FIRM = _Field("firm_kw", "Potencia firme a fin de mes (kW)", Kind.NUMBER)
_TALLY = (
    _Field("units", "Unidades", Kind.NUMBER),
    _FIRM,
    _Field("activations", "Activaciones", Kind.NUMBER),
    _Field("orders", "Órdenes no anuladas", Kind.NUMBER),
    _Field("passed", "Cumplidas", Kind.NUMBER),
    _Field("failed", "Incumplidas", Kind.NUMBER),
    _Field("not_final", "Sin resultado definitivo", Kind.NUMBER),
    _Field("pay_eur", "Retribución", Kind.MONEY),
    _Field("penalties_eur", "Penalizaciones del mes", Kind.MONEY),
    _Field("total_eur", "Total", Kind.MONEY),
    _Field("accrued_eur", "Penalizaciones devengadas en el año", Kind.MONEY),
)
_SUMMARY = (
    _Field("period", "Mes"),
    _Field("made_at", "Fecha del informe", Kind.TIME),
    _Field("status", "Fase de la liquidación", None),
    _Field("version", "Última versión", Kind.NUMBER),
    _Field("providers", "Proveedores", Kind.NUMBER),
    *_TALLY,
)
_PROVIDERS = (
    _Field("code", "Proveedor"),
    _Field("name", "Titular"),
    _Field("tax_id", "NIF"),
    _Field("address", "Domicilio social"),
    _Field("emails", "Correo electrónico"),
    _Field("notices", "Datos para notificaciones"),
    *_TALLY,
)
_UNITS = (
    *(_PROVIDER, _UNIT, _Field("kind", "Tipo", None), _FIRM),
    _Field("owed_kw", "Potencia firme media en el año (kW)", Kind.NUMBER),
    _Field("available_kw", "Potencia disponible media en el año (kW)", Kind.NUMBER),
    _Field("stress_hours", "Horas de estrés transcurridas", Kind.NUMBER),
    _Field("known_hours", "Horas con dato", Kind.NUMBER),
)
_SITES = (
    *(_PROVIDER, _UNIT, _Field("code", "Instalación"), _Field("cups", "Ubicación (CUPS)")),
    _Field("tariff", "Peaje"),
    _Field("contracted_kw", "Mayor potencia contratada (kW)", Kind.NUMBER),
)
_ORDERS = (
    _Field("activation_id", "Activación", Kind.NUMBER),
    _Field("kind", "Tipo", None),
    _Field("reason", "Condiciones de operación"),
    _Field("need_kw", "Necesidad (kW)", Kind.NUMBER),
    *(_Field("id", "Orden", Kind.NUMBER), _PROVIDER, _UNIT),
    _Field("issued_at", "Emisión", Kind.TIME),
    _Field("start_at", "Inicio", Kind.TIME),
    _Field("end_at", "Fin", Kind.TIME),
    _Field("reduce_kw", "Potencia solicitada (kW)", Kind.NUMBER),
    _Field("status", "Estado", None),
    _Field("verdict", "Resultado", None),
    _Field("final", "Definitivo", Kind.BOOLEAN),
    _Field("volume_kwh", "Energía solicitada (kWh)", Kind.NUMBER),
    _Field("delivered_kwh", "Energía entregada (kWh)", Kind.NUMBER),
    _Field("shortfall_percent", "Déficit (%)", Kind.NUMBER),
)
_LINES = (
    *(_PROVIDER, _UNIT, _Field("section", "Apartado", None), _Field("concept", "Concepto")),
    _Field("amount_eur", "Importe", Kind.MONEY),
    _Field("orders", "Órdenes"),
)
_MOVES = (
    *(_Field("id", "Solicitud", Kind.NUMBER), _Field("kind", "Tipo", None), _PROVIDER, _UNIT),
    _Field("to_provider", "Proveedor de destino"),
    _Field("to_unit", "Unidad de destino"),
    _Field("firm_kw", "Potencia firme (kW)", Kind.NUMBER),
    _Field("start", "Desde", Kind.TIME),
    _Field("end", "Hasta", Kind.TIME),
    _Field("decided_at", "Aprobación", Kind.TIME),
    _Field("effective_at", "Efecto", Kind.TIME),
)
_OFFENCES = (
    *(_Field("id", "Expediente", Kind.NUMBER), _PROVIDER, _UNIT, _Field("cause", "Causa", None)),
    _Field("orders", "Órdenes"),
    _Field("opened_at", "Apertura", Kind.TIME),
    _Field("status", "Estado", None),
    _Field("decided_at", "Resolución", Kind.TIME),
    _Field("decision_reason", "Motivo"),
)
_EXITS = (
    *(_PROVIDER, _UNIT, _Field("kind", "Tipo", None)),
    _Field("at", "Efecto", Kind.TIME),
    _Field("reason", "Motivo"),
)


def sheets(report: Report) -> list[Sheet]:
    return [
        _sheet("Resumen", _SUMMARY, [report.summary]),
        _sheet("Proveedores", _PROVIDERS, map(_with_contacts, report.providers)),
        _sheet("Unidades y disponibilidad", _UNITS, report.units),
        _sheet("Instalaciones", _SITES, report.sites),
        _sheet("Activaciones", _ORDERS, report.orders),
        _sheet("Retribución", _LINES, report.lines),
        _sheet("Cesiones y traspasos", _MOVES, report.moves),
        _sheet("Expedientes", _OFFENCES, report.offences),
        _sheet("Bajas", _EXITS, report.exits),
    ]


def _sheet(title: str, fields: Sequence[_Field], rows: Iterable[Row]) -> Sheet:
    columns = [Column(field.header, field.kind or Kind.TEXT) for field in fields]
    return Sheet(title, columns, ([field.cell(row) for field in fields] for row in rows))


def _with_contacts(provider: Row) -> Row:
    contacts = [
        [contact.get(part) for part in ("name", "role", "phone", "email")]
        for contact in provider["contacts"]
    ]
    return provider | {
        "emails": "; ".join(email for *_, email in contacts if email),
        "notices": "; ".join(", ".join(filter(None, contact)) for contact in contacts),
    }
