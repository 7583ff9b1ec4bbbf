# The image for kuberay.yaml. From the root of a checkout:  docker build -f clusters/Dockerfile -t IMAGE .
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray pyproject.toml README.md /home/ray/rayrcd/
COPY --chown=ray rayrcd /home/ray/rayrcd/rayrcd
COPY --chown=ray jobs /home/ray/rayrcd/jobs
RUN pip install --no-cache-dir /home/ray/rayrcd

# With usage statistics off, a head still posts one report, and asks cloud metadata addresses where it is
# unless this file tells it.
ENV RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
RUN echo 'provider: {type: local}' >~/ray_bootstrap_config.yaml

# If the base image's packages clash with ours, the build fails here, and not the job on the cluster.
RUN rayrcd run /home/ray/rayrcd/jobs/ridge.toml --set run.engine=inline --out /tmp/trial && rm -r /tmp/trial
