# Copyright (c) 2026 The Attendre Authors.
#
# Licensed under the Apache License, Version 2.0 (the "License");
# you may not use this file except in compliance with the License.
# You may obtain a copy of the License at:
#
#     http://www.apache.org/licenses/LICENSE-2.0
#
# Unless required by applicable law or agreed to in writing, software
# distributed under the License is distributed on an "AS IS" BASIS,
# WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
# See the License for the specific language governing permissions and
# limitations under the License.

"""Reads the files that the user names."""

MAX_FILE_MIB = 1


class Error(Exception):
    """Something is wrong with the input, or a program is missing."""


def read_text(name: str) -> str:
    try:
        with open(name, "rb") as file:
            data = file.read((MAX_FILE_MIB << 20) + 1)
    except OSError as error:
        raise Error(f"{name}: {error.strerror}") from None
    if len(data) > MAX_FILE_MIB << 20:
        raise Error(f"{name}: the file is larger than the limit of "
                    f"{MAX_FILE_MIB} MiB")
    if b"\0" in data:
        raise Error(f"{name}: this is UTF-16, or not text: save it as UTF-8")
    return "\n".join(data.decode("utf-8-sig", "replace").splitlines()) + "\n"
