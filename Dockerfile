ARG BASE=python:3.12-slim
FROM $BASE
# Apptainer shows the user's home folder, where ~/.local may hold other versions of our libraries.
ENV PYTHONNOUSERSITE=1
COPY requirements.lock /tmp/
RUN pip install --no-cache-dir --require-hashes --requirement /tmp/requirements.lock
COPY . /src
RUN pip install --no-cache-dir --no-deps /src && rm -r /src /tmp/requirements.lock
ENTRYPOINT ["longhippo"]
