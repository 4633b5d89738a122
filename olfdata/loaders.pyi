from loaders import choose_format as choose_format, formats as formats, load as load  # noqa: I001
