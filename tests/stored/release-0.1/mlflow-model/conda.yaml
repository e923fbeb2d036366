channels:
- conda-forge
dependencies:
- python=3.11.7
- pip<=23.2.1
- pip:
  - filelock>=3.15
  - jinja2>=3.1
  - matplotlib>=3.9
  - mlflow<4,>=3.18
  - numba>=0.61
  - numpy>=2.0
  - psutil>=6
  - pyarrow>=17
  - pydantic<3,>=2.12
  - ray[default,tune]<3,>=2.61
  - rich>=13
  - safetensors>=0.4
  - scipy>=1.14
  - tomli-w>=1.0
  - torch>=2.6
  - typer>=0.16
name: mlflow-env
