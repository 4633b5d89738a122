from loaders import UnsettledError as UnsettledError, choose_format as choose_format, formats as formats, load as load  # noqa: E501, I001 # fmt: skip
