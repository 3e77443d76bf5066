"""What a program written against one OpenAPI document would find broken in another."""

_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")


def breaks(old, new):
    return list(_Comparison(old, new).operations())


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new

    def operations(self):
        for path, methods in self.old["paths"].items():
            for method, was in methods.items():
                where = f"{method.upper()} {path}"
                if now := self.new["paths"].get(path, {}).get(method):
                    yield from self._parameters(was, now, where)
                    yield from self._bodies(was, now, where)
                else:
                    yield f"{where} is gone"

    def _parameters(self, was, now, where):
        def as_object(operation):
            given = operation.get("parameters", [])
            return {
                "type": "object",
                "properties": {p["name"]: p["schema"] for p in given},
                "required": [p["name"] for p in given if p.get("required")],
            }

        yield from self._schema(as_object(was), as_object(now), where, is_input=True)

    def _bodies(self, was, now, where):
        pairs = [(was.get("requestBody", {}), now.get("requestBody", {}), "request")]
        if pairs[0][1].get("required") and not pairs[0][0].get("required"):
            yield f"{where} now needs a body"
        for status, answer in was["responses"].items():
            if status.startswith("2") and status not in now["responses"]:
                yield f"{where} no longer answers {status}"
            elif status.startswith("2"):
                pairs.append((answer, now["responses"][status], status))
        for before, after, name in pairs:
            for kind, content in before.get("content", {}).items():
                if kind not in after.get("content", {}):
                    yield f"{where} {name} is no longer {kind}"
                    continue
                schemas = content.get("schema", {}), after["content"][kind].get("schema", {})
                yield from self._schema(*schemas, f"{where} {name}", is_input=name == "request")

    def _schema(self, was, now, where, *, is_input):
        """An input must take all that it took. An output must give nothing of a new type."""
        before, after = _by_type(was, self.old), _by_type(now, self.new)
        narrow, wide = (before, after) if is_input else (after, before)
        if None not in wide:
            yield from (
                f"{where}: {kind} is {'lost' if is_input else 'new'}"
                for kind in narrow.keys() - wide.keys()
            )
        for kind in before.keys() & after.keys():
            yield from self._same_type(before[kind], after[kind], where, is_input=is_input)

    def _same_type(self, was, now, where, *, is_input):
        for name, schema in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                inner = now["properties"][name]
                yield from self._schema(schema, inner, f"{where}.{name}", is_input=is_input)
            else:
                yield f"{where}.{name} is gone"
        if "items" in was:
            yield from self._schema(was["items"], now.get("items", {}), where, is_input=is_input)
        if is_input:
            yield from _narrowings(was, now, where)


def _narrowings(was, now, where):
    for name in set(now.get("required", ())) - set(was.get("required", ())):
        yield f"{where}.{name} is now required"
    if "enum" in now and not set(was.get("enum", [None])) <= set(now["enum"]):
        yield f"{where} takes fewer values"
    for bound in (*_UPPER, *_LOWER):
        sign = 1 if bound in _UPPER else -1
        if bound in now and (bound not in was or sign * now[bound] < sign * was[bound]):
            yield f"{where} has a tighter {bound}"


def _by_type(schema, document):
    if "$ref" in schema:
        return _by_type(document["components"]["schemas"][schema["$ref"].split("/")[-1]], document)
    if "anyOf" in schema:
        return {k: v for each in schema["anyOf"] for k, v in _by_type(each, document).items()}
    kinds = schema.get("type")
    return dict.fromkeys(kinds if isinstance(kinds, list) else [kinds], schema)
