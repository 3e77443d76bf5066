"""Add the console to the HTTP interface."""

import pkgutil
from hashlib import sha256
from importlib import import_module

from fastapi import FastAPI, Response

from dashboards.console import pages
from dashboards.console.rendering import HERE, stylesheet
from dashboards.console.visit import page_router
from gateway.registry import scope

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def install(app: FastAPI) -> None:
    modules = [
        import_module(f"{pages.__name__}.{found.name}")
        for found in pkgutil.iter_modules(pages.__path__)
    ]
    for module in modules:
        app.include_router(module.router)
    app.state.console_menu = sorted(entry for m in modules for entry in getattr(m, "MENU", ()))
    _serve_assets(app)


def _serve_assets(app: FastAPI) -> None:
    """Serve scripts and styles under a digest, so that browsers keep them until they change."""
    assets = {path.name: path.read_bytes() for path in sorted(HERE.glob("static/*.*"))}
    assets["console.css"] = stylesheet().encode()
    app.state.console_assets = f"/assets/{sha256(b''.join(assets.values())).hexdigest()[:12]}"
    router = page_router()

    @router.get("/assets/{_digest}/{name}")
    async def asset(_digest: str, name: str) -> Response:
        if name not in assets:
            raise scope.not_found("file", name)
        media_type = _MEDIA_TYPES[name.rpartition(".")[2]]
        headers = {"Cache-Control": "max-age=31536000, immutable"}
        return Response(assets[name], headers=headers, media_type=media_type)

    app.include_router(router)
