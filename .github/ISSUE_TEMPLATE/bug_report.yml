name: Bug report
description: Report a wrong result, an error or a misleading message.
labels: [bug]
body:
  - type: textarea
    id: description
    attributes:
      label: What happened, and what did you expect?
      description: >
        Include the whole error or report. If coverage seems too low, give the number of
        batches and of calibration rows, since the guarantee is an average over both.
    validations:
      required: true
  - type: textarea
    id: example
    attributes:
      label: Code that reproduces it
      description: >
        Set random_state, and use data that others can load, such as
        skbatchcp.datasets.make_gaussian_classes.
      render: python
    validations:
      required: true
  - type: textarea
    id: versions
    attributes:
      label: Versions
      description: |
        Paste the output of this command:

        `python -c "import mapie, skbatchcp, sklearn; print(skbatchcp.__version__, mapie.__version__); sklearn.show_versions()"`
      render: text
    validations:
      required: true
