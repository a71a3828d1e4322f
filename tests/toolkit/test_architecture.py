"""Imports run one way."""

import ast

import pytest
from support import ROOT

BASE = {"errors", "files", "problem", "progress"}
MAY_IMPORT = {
    "problem": BASE,
    "derivation": BASE,
    "claims": BASE | {"derivation"},
    "codegen": BASE | {"derivation", "claims"},
    "runs": BASE | {"derivation", "codegen"},
    "search": BASE | {"derivation", "claims", "runs"},
    "report": BASE | {"derivation", "claims", "runs", "search"},
}


def stages_imported(folder):
    nodes = (
        node for path in folder.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    )
    modules = {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}
    return {module.split(".")[1] for module in modules if module.startswith("nclbf_sym.")}


@pytest.mark.parametrize("stage", MAY_IMPORT)
def test_a_stage_imports_only_earlier_ones(stage):
    imported = stages_imported(ROOT / "nclbf_sym" / stage)
    assert stage in imported and imported - {stage} <= MAY_IMPORT[stage]


def test_the_prover_knows_nothing_of_the_toolkit():
    assert not stages_imported(ROOT / "verify")
