"""The sheets of the interruptibility service's monthly and annual reports."""

from adapters.tables.export import Kind, Sheet
from gateway.api.schemas.settlement.report_sheets import LINES, PROVIDER, UNIT, Field, sheet
from gateway.interruptibility.settlement.ministry_report import Report

_MONTH, _ZONE = Field("period", "Mes"), Field("zone", "Zona")
_CONTRACT, _FINAL = Field("contract", "Contrato"), Field("final", "Definitivo", Kind.BOOLEAN)
_WHOSE = (PROVIDER, _CONTRACT, _ZONE)
_TALLY = (
    Field("contracts", "Contratos", Kind.NUMBER),
    Field("awarded_kw", "Potencia adjudicada (kW)", Kind.NUMBER),
    Field("executions", "Ejecuciones", Kind.NUMBER),
    Field("hours", "Horas de ejecución", Kind.NUMBER),
    Field("failed", "Incumplidas", Kind.NUMBER),
    Field("not_final", "Sin resultado definitivo", Kind.NUMBER),
    Field("fixed_eur", "Retribución fija", Kind.MONEY),
    Field("variable_eur", "Retribución variable", Kind.MONEY),
    Field("obligations_eur", "Obligaciones de pago", Kind.MONEY),
    Field("total_eur", "Total", Kind.MONEY),
)
_SUMMARY = (
    *(Field("first", "Primer mes"), Field("last", "Último mes")),
    Field("made_at", "Fecha del informe", Kind.TIME),
    *_TALLY,
)
_MONTHS = (_MONTH, Field("status", "Fase de la liquidación", None), *_TALLY)
_PROVIDERS = (Field("code", "Proveedor"), Field("name", "Titular"), Field("tax_id", "NIF"), *_TALLY)
_CONTRACTS = (
    *(*_WHOSE, UNIT, Field("products", "Productos")),
    Field("pmax_kw", "Potencia residual (kW)", Kind.NUMBER),
    *_TALLY[1:],
)
_EXECUTIONS = (
    *(_MONTH, Field("id", "Orden", Kind.NUMBER), *_WHOSE),
    *(Field("option", "Opción"), Field("use", "Criterio", None), Field("reason", "Motivo")),
    *(Field("start", "Inicio", Kind.TIME), Field("end", "Fin", Kind.TIME)),
    Field("reduce_kw", "Potencia adjudicada (kW)", Kind.NUMBER),
    *(Field("verdict", "Resultado", None), _FINAL),
    Field("variable_eur", "Retribución variable", Kind.MONEY),
)
_INDICES = (
    Field("period", "Mes o periodo de entrega"),
    *(*_WHOSE, Field("index", "Requisito", None), Field("product", "Producto")),
    *(Field("value", "Valor", Kind.NUMBER), Field("threshold", "Umbral", Kind.NUMBER)),
    *(Field("measure", "Unidad de medida"), Field("outcome", "Resultado", None), _FINAL),
)
_FAILURES = (
    *(*_WHOSE, Field("cause", "Causa", None), Field("at", "Fecha", Kind.TIME)),
    *(Field("order_id", "Orden", Kind.NUMBER), _FINAL),
)
_EXCLUSIONS = (*_WHOSE, Field("month", "Mes"), Field("ground", "Causa", None), _FINAL)


def sheets(report: Report) -> list[Sheet]:
    return [
        sheet("Resumen", _SUMMARY, [report.summary]),
        sheet("Meses", _MONTHS, report.months),
        sheet("Proveedores", _PROVIDERS, report.providers),
        sheet("Zonas", (_ZONE, *_TALLY), report.zones),
        sheet("Contratos", _CONTRACTS, report.contracts),
        sheet("Ejecuciones", _EXECUTIONS, report.executions),
        sheet("Requisitos", _INDICES, report.indices),
        sheet("Incumplimientos", _FAILURES, report.failures),
        sheet("Exclusiones", _EXCLUSIONS, report.exclusions),
        sheet("Retribución", (_MONTH, *LINES), report.lines),
    ]
