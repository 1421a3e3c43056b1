FROM python:3.12-slim
COPY requirements.lock /tmp/
RUN pip install --no-cache-dir --require-hashes --requirement /tmp/requirements.lock
COPY . /src
RUN pip install --no-cache-dir --no-deps /src && rm -r /src
ENTRYPOINT ["longhippo"]
