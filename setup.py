"""The one setting that pyproject.toml cannot hold: packages that are found, beside mapped ones."""

from setuptools import find_packages, setup

# demos/ and meshes/ stay side by side in the wheel, which is how a demo finds its mesh.
EXAMPLES = {
    "_adjointfem_cli.demos": "demos",
    "_adjointfem_cli.demos.data": "demos/data",
    "_adjointfem_cli.demos.harness": "demos/harness",
    "_adjointfem_cli.meshes": "meshes",
}

setup(
    packages=[*find_packages(include=["adjointfem*", "_adjointfem_cli*"]), *EXAMPLES],
    package_dir=EXAMPLES,
)
