# The image for kuberay.yaml. From the root of a checkout:  docker build -f clusters/Dockerfile -t IMAGE .
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray pyproject.toml README.md /home/ray/rayrcd/
COPY --chown=ray rayrcd /home/ray/rayrcd/rayrcd
COPY --chown=ray jobs /home/ray/rayrcd/jobs
RUN pip install --no-cache-dir /home/ray/rayrcd
