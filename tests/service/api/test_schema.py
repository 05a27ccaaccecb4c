"""Seeded schemathesis: no request gives a 500, and every reply is as the OpenAPI document says."""

import json
import subprocess
import sys

from hopsketch_builder import build
from support.server import client, serving, wait_for

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
    "unsupported_method",
]


def test_generated_requests_meet_the_schema(http, tmp_path):
    # Like most services, this one ignores query parameters that it does not know.
    (tmp_path / "schemathesis.toml").write_text("[generation]\nallow-extra-parameters = false\n")
    # Nearly any `min_version` is still to come, and rightly gives 503 after a wait. test_edits.py covers it.
    document = http.get("/openapi.json").json()
    for operation in (one for operations in document["paths"].values() for one in operations.values()):
        operation["parameters"] = [
            one for one in operation.get("parameters", ()) if one["name"] != "min_version"
        ]
    for model in document["components"]["schemas"].values():
        model.get("properties", {}).pop("min_version", None)
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    options = ["--seed", "1", "--max-examples", "15", "--phases", "examples,coverage,fuzzing"]
    done = subprocess.run(
        [*command, "openapi.json", "--url", str(http.base_url), "--checks", ",".join(CHECKS), *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Tested: {sum(map(len, document['paths'].values()))}" in done.stdout


def test_every_route_shows_an_example(http):
    document = http.get("/openapi.json").json()
    for name in (
        "Answer",
        "PathAnswer",
        "PathsAnswer",
        "WithinReply",
        "BatchReply",
        "MatrixReply",
        "NearestReply",
    ):
        assert document["components"]["schemas"][name]["examples"]
    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            # The method that was released first keeps the plain name.
            is_second = len(operations) > 1 and method == ("get" if route == "/nearest" else "post")
            assert operation["operationId"] == f"{method}_" * is_second + route[1:]
            for status, reply in operation["responses"].items():
                if status != "200":
                    example = reply["content"]["application/problem+json"]["example"]
                    assert example["status"] == int(status)
                    assert (
                        example["code"]
                        in document["components"]["schemas"]["Problem"]["properties"]["code"]["enum"]
                    )


def try_it_out(http):
    """The replies to the document's own examples."""
    document = http.get("/openapi.json").json()
    for route in ("batch", "matrix", "nearest"):
        (example,) = document["components"]["schemas"][f"{route.title()}Request"]["examples"]
        yield http.post(f"/{route}", json=example)
    for route in ("/distance", "/bounds", "/path", "/paths", "/within"):
        required = [one for one in document["paths"][route]["get"]["parameters"] if one["required"]]
        yield http.get(route, params={one["name"]: one["example"] for one in required})


def test_the_examples_name_real_nodes_unless_a_key_protects_them(tmp_path):
    build([("secret-a", "secret-b"), ("secret-b", "secret-c")], tmp_path, neighborhood=True)
    with serving(tmp_path, "--api-key", "k") as server, client(server) as http:
        assert "secret" not in http.get("/openapi.json").text
    with serving(tmp_path) as server, client(server) as http:
        for name in ("secret", "renamed"):
            for reply in try_it_out(http):
                assert reply.status_code == 200
                assert "unknown_node" not in reply.text
                assert not reply.json().get("unknown")
            models = http.get("/openapi.json").json()["components"]["schemas"]
            assert http.get("/info").json().keys() <= models["Info"]["properties"].keys()
            assert http.get("/neighborhood").json().keys() <= models["Neighborhood"]["properties"].keys()
            if name == "secret":
                build([("renamed-a", "renamed-b")], tmp_path, neighborhood=True)
                wait_for(lambda: "renamed" in http.get("/nodes").text)


def test_no_optional_field_of_a_body_states_a_default(http):
    """openapi-typescript would make it required."""
    models = http.get("/openapi.json").json()["components"]["schemas"]
    for name in ("BatchRequest", "MatrixRequest", "NearestRequest", "Problem"):
        assert not any("default" in field for field in models[name]["properties"].values())
