"""The version that saved results and exports record. A test holds it equal to the project's."""

VERSION = "0.3.0"
