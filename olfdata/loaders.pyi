from loaders import UnsettledError as UnsettledError, choose_format as choose_format, formats as formats, load as load, readable_within as readable_within  # noqa: E501, I001 # fmt: skip
