# From the repository's root: docker build --file deploy/Dockerfile --tag stagewise .
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
COPY . /source
# pip and the libraries' own tests are not needed to serve. Bytecode is tied to the source's hash, as layers alter times.
RUN python -m venv /opt/stagewise \
 && /opt/stagewise/bin/pip install --quiet --no-cache-dir --no-compile --constraint /source/constraints.txt /source \
 && /opt/stagewise/bin/pip uninstall --quiet --yes pip setuptools \
 && find /opt/stagewise/lib -type d -name tests -prune -exec rm -r {} + \
 && /opt/stagewise/bin/python -m compileall -f -q -j 0 --invalidation-mode checked-hash /opt/stagewise/lib \
 && install --mode 644 /source/deploy/healthcheck.py /source/LICENSE /source/NOTICE /opt/stagewise
ENV STAGEWISE_KERNEL_CACHE=/opt/stagewise/kernels \
    STAGEWISE_KERNEL_TARGET=portable
RUN /opt/stagewise/bin/stagewise warm

FROM ${BASE}
LABEL org.opencontainers.image.title=Stagewise \
      org.opencontainers.image.licenses=Apache-2.0
# The base ships its standard library without bytecode, which a read-only container would compile at every start.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data --shell /usr/sbin/nologin stagewise \
 && install --directory --owner stagewise --group stagewise --mode 700 /data \
 && python -m compileall -f -q -j 0 --invalidation-mode checked-hash \
      -x '/(site-packages|test|tests|idlelib|lib2to3|tkinter|turtledemo)/' /usr/local/lib
COPY --from=build /opt/stagewise /opt/stagewise
ENV PATH=/opt/stagewise/bin:$PATH \
    STAGEWISE_KERNEL_CACHE=/opt/stagewise/kernels \
    STAGEWISE_KERNEL_TARGET=portable \
    STAGEWISE_HTTP=0.0.0.0:8080 \
    STAGEWISE_GRPC=0.0.0.0:50051
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# With no database set, the store is stagewise.db in this folder.
WORKDIR /data
VOLUME /data
EXPOSE 8080 50051
HEALTHCHECK --interval=15s --timeout=10s --start-period=2m CMD ["python", "/opt/stagewise/healthcheck.py"]
ENTRYPOINT ["stagewise"]
CMD ["serve"]
