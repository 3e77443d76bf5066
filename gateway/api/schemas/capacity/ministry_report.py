"""The sheets of the report to the ministry. It is in Spanish."""

from collections.abc import Sequence

from adapters.tables.export import Kind, Sheet
from gateway.api.schemas.settlement.report_sheets import LINES, PROVIDER, UNIT, Field, sheet
from gateway.capacity.settlement.ministry_report import Report
from gateway.core.database.connections import Row
from gateway.settlement.rules.statements import SettlementPeriod

_FIRM = Field("firm_kw", "Potencia firme a fin de mes (kW)", Kind.NUMBER)
_TALLY = (
    Field("units", "Unidades", Kind.NUMBER),
    _FIRM,
    Field("activations", "Activaciones", Kind.NUMBER),
    Field("orders", "Órdenes no anuladas", Kind.NUMBER),
    Field("passed", "Cumplidas", Kind.NUMBER),
    Field("failed", "Incumplidas", Kind.NUMBER),
    Field("not_final", "Sin resultado definitivo", Kind.NUMBER),
    Field("pay_eur", "Retribución", Kind.MONEY),
    Field("penalties_eur", "Penalizaciones del mes", Kind.MONEY),
    Field("total_eur", "Total", Kind.MONEY),
    Field("accrued_eur", "Penalizaciones devengadas en el año", Kind.MONEY),
)
_SUMMARY = (
    Field("period", "Mes"),
    Field("made_at", "Fecha del informe", Kind.TIME),
    Field("status", "Fase de la liquidación", None),
    Field("version", "Última versión", Kind.NUMBER),
    Field("providers", "Proveedores", Kind.NUMBER),
    *_TALLY,
)
_PROVIDERS = (
    Field("code", "Proveedor"),
    Field("name", "Titular"),
    Field("tax_id", "NIF"),
    Field("address", "Domicilio social"),
    Field("emails", "Correo electrónico"),
    Field("notices", "Datos para notificaciones"),
    *_TALLY,
)
_UNITS = (
    *(PROVIDER, UNIT, Field("kind", "Tipo", None), _FIRM),
    Field("owed_kw", "Potencia firme media en el año (kW)", Kind.NUMBER),
    Field("available_kw", "Potencia disponible media en el año (kW)", Kind.NUMBER),
    Field("stress_hours", "Horas de estrés transcurridas", Kind.NUMBER),
    Field("known_hours", "Horas con dato", Kind.NUMBER),
)
_SITES = (
    *(PROVIDER, UNIT, Field("code", "Instalación"), Field("cups", "Ubicación (CUPS)")),
    Field("tariff", "Peaje"),
    Field("contracted_kw", "Mayor potencia contratada (kW)", Kind.NUMBER),
)
_ORDERS = (
    Field("activation_id", "Activación", Kind.NUMBER),
    Field("kind", "Tipo", None),
    Field("reason", "Condiciones de operación"),
    Field("need_kw", "Necesidad (kW)", Kind.NUMBER),
    *(Field("id", "Orden", Kind.NUMBER), PROVIDER, UNIT),
    Field("issued_at", "Emisión", Kind.TIME),
    Field("start_at", "Inicio", Kind.TIME),
    Field("end_at", "Fin", Kind.TIME),
    Field("reduce_kw", "Potencia solicitada (kW)", Kind.NUMBER),
    Field("status", "Estado", None),
    Field("verdict", "Resultado", None),
    Field("final", "Definitivo", Kind.BOOLEAN),
    Field("volume_kwh", "Energía solicitada (kWh)", Kind.NUMBER),
    Field("delivered_kwh", "Energía entregada (kWh)", Kind.NUMBER),
    Field("shortfall_percent", "Déficit (%)", Kind.NUMBER),
)
_MOVES = (
    *(Field("id", "Solicitud", Kind.NUMBER), Field("kind", "Tipo", None), PROVIDER, UNIT),
    Field("to_provider", "Proveedor de destino"),
    Field("to_unit", "Unidad de destino"),
    Field("firm_kw", "Potencia firme (kW)", Kind.NUMBER),
    Field("start", "Desde", Kind.TIME),
    Field("end", "Hasta", Kind.TIME),
    Field("decided_at", "Aprobación", Kind.TIME),
    Field("effective_at", "Efecto", Kind.TIME),
)
_OFFENCES = (
    *(Field("id", "Expediente", Kind.NUMBER), PROVIDER, UNIT, Field("cause", "Causa", None)),
    Field("orders", "Órdenes"),
    Field("opened_at", "Apertura", Kind.TIME),
    Field("status", "Estado", None),
    Field("decided_at", "Resolución", Kind.TIME),
    Field("decision_reason", "Motivo"),
)
_EXITS = (
    *(PROVIDER, UNIT, Field("kind", "Tipo", None)),
    Field("at", "Efecto", Kind.TIME),
    Field("reason", "Motivo"),
    Field("cause", "Causa", None),
    Field("reinstated_at", "Rehabilitación", Kind.TIME),
    Field("reinstatement_reason", "Motivo de la rehabilitación"),
)
_DEFAULTS = (
    *(PROVIDER, Field("group", "Grupo empresarial")),
    Field("required_eur", "Garantía requerida", Kind.MONEY),
    Field("held_eur", "Garantía depositada", Kind.MONEY),
    Field("overdue_eur", "Garantía sin depositar en plazo", Kind.MONEY),
    Field("due_on", "Plazo", Kind.DATE),
    Field("unpaid_eur", "Impagado", Kind.MONEY),
    Field("invoices", "Facturas impagadas"),
)


_OF_A_YEAR = {
    "period": "Año",
    "firm_kw": "Potencia firme a fin de año (kW)",
    "penalties_eur": "Penalizaciones del año",
}


def sheets(report: Report, period: SettlementPeriod) -> list[Sheet]:
    def headed(fields: Sequence[Field]) -> list[Field]:
        headers = {} if period.month else _OF_A_YEAR
        return [each._replace(header=headers.get(each.key, each.header)) for each in fields]

    return [
        sheet("Resumen", headed(_SUMMARY), [report.summary]),
        sheet("Proveedores", headed(_PROVIDERS), map(_with_contacts, report.providers)),
        sheet("Unidades y disponibilidad", headed(_UNITS), report.units),
        sheet("Instalaciones", _SITES, report.sites),
        sheet("Activaciones", _ORDERS, report.orders),
        sheet("Retribución", (*LINES, Field("period", "Periodo")), report.lines),
        sheet("Cesiones y traspasos", _MOVES, report.moves),
        sheet("Expedientes", _OFFENCES, report.offences),
        sheet("Bajas", _EXITS, report.exits),
        sheet("Garantías e impagos", _DEFAULTS, report.defaults),
    ]


def _with_contacts(provider: Row) -> Row:
    contacts = [
        [contact.get(part) for part in ("name", "role", "phone", "email")]
        for contact in provider["contacts"]
    ]
    return provider | {
        "emails": "; ".join(email for *_, email in contacts if email),
        "notices": "; ".join(", ".join(filter(None, contact)) for contact in contacts),
    }
