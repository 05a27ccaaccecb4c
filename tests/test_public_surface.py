"""Nothing that a release offered may be lost. `public_surface.txt` has a line for each such thing.

Lines are only ever added. At a release, add the new ones: run as a script, this file prints them all.
"""

import inspect
import re
import tempfile
from pathlib import Path

import httpx
import typer

import hopsketch
import hopsketch_builder
import hopsketch_client
from hopsketch_cli.main import app
from support.server import serving


def arguments(name, function):
    """A positional argument is listed with its position, and a required one says so."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's built-in constructor
        return
    for position, parameter in enumerate(p for p in parameters if p.name != "self"):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({position}: {parameter.name})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}=)"


def python_names():
    for package in (hopsketch, hopsketch_builder, hopsketch_client):
        for name in package.__all__:
            thing, name = getattr(package, name), f"{package.__name__}.{name}"
            yield from (name, *arguments(name, thing))
            if inspect.isclass(thing) and issubclass(thing, Exception):
                yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-3])
                yield f"{name}.code == {getattr(thing, 'code', None)}"
            elif inspect.isclass(thing):
                for member in (m for m in dir(thing) if not m.startswith("_") and not hasattr(list, m)):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member)):
                        yield from arguments(f"{name}.{member}", method)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            spellings = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag[0] == "-"]
            yield from (f"hopsketch {name} {flag}" for flag in spellings)
            variables = re.findall(r"HOPSKETCH_\w+", f"{parameter.envvar} {command.help}")
            yield from (f"hopsketch {name} ${variable}" for variable in variables)


def fields(name, schema, models):
    """By route, not by model: the names of models are not part of the promise."""
    if "$ref" in schema:
        schema = models[schema["$ref"].rpartition("/")[2]]
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *filter(None, [schema.get("items")])):
        yield from fields(name, choice, models)
    for field, inner in schema.get("properties", {}).items():
        yield from (f"{name}.{field}", *fields(f"{name}.{field}", inner, models))


def routes():
    with tempfile.TemporaryDirectory() as folder:
        hopsketch_builder.build([(1, 2)], folder)
        with (
            serving(folder, env={"HOPSKETCH_WRITE_KEY": "key"}) as server,
            httpx.Client(base_url=server.url, trust_env=False) as http,
        ):
            document, info, metrics = (http.get(path) for path in ("/openapi.json", "/info", "/metrics"))
    yield from (f"GET /info: reply.{name}" for name in info.json())
    yield from (f"GET /info: reply.limits.{name}" for name in info.json()["limits"])
    yield from (
        f"metric {line.split()[2]}" for line in metrics.text.splitlines() if "# TYPE hopsketch" in line
    )
    models = document.json()["components"]["schemas"]
    for path, methods in document.json()["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield from (route, *(f"{route}?{query['name']}" for query in operation.get("parameters", ())))
            for part, body in (
                ("body", operation.get("requestBody")),
                ("reply", operation["responses"]["200"]),
            ):
                for content in (body or {}).get("content", {}).values():
                    yield from fields(f"{route}: {part}", content.get("schema", {}), models)


def surface():
    return {*python_names(), *flags(), *routes()}


def test_all_that_was_released_is_still_offered():
    released = set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - surface()) == []


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
