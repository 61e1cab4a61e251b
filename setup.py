"""Maps the four source folders into one package, so that a new subpackage is never left out of the wheel."""

from setuptools import find_packages, setup

FOLDERS = {
    "stagewise": "proto/stagewise",
    "stagewise.engine": "engine",
    "stagewise.storage": "storage",
    "stagewise.service": "service",
}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{package}.{child}" for package, folder in FOLDERS.items() for child in find_packages(folder)),
    ],
    package_data={"": ["py.typed", "*.pyi", "*.proto", "*.json", "*.mako", "cases/*", "templates/**/*", "static/**/*"]},
    include_package_data=False,
)
