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

AC_PREREQ([2.69])
AC_INIT([attendre],
        m4_esyscmd_s([sed -n 's/.*ATTENDRE_RELEASE "\(.*\)"/\1/p' \
                          lib/attendre-release.h]))
AC_CONFIG_SRCDIR([attendre.mk])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([foreign tar-ustar -Wno-portability])

dnl Every option goes on to upstream's configure, which checks them.
AC_DISABLE_OPTION_CHECKING

dnl Debian 12 has a tarball there, and later releases have a tree.
ovs_source=/usr/src/openvswitch
AS_IF([test -f $ovs_source/openvswitch.tar.gz],
  [ovs_source=$ovs_source/openvswitch.tar.gz])
AC_ARG_WITH([ovs-tarball],
  [AS_HELP_STRING([--with-ovs-tarball=FILE], [same as --with-ovs-source])],
  [ovs_source=$withval])
AC_ARG_WITH([ovs-source],
  [AS_HELP_STRING([--with-ovs-source=PATH],
     [tree or tarball of the Open vSwitch to build on (default: that of
      Debian's package openvswitch-source).  Options not listed here go to its
      configure.])],
  [ovs_source=$withval])
AC_ARG_WITH([dpdk],
  [AS_HELP_STRING([--with-dpdk=shared|static|no],
     [how to link DPDK (default: shared if it is found)])])
AC_ARG_VAR([PYTHON3], [Python 3 interpreter (default: /usr/bin/python3)])

dnl ATTENDRE_NEED(WHAT, TEST, PACKAGE)
AC_DEFUN([ATTENDRE_NEED],
  [AC_MSG_CHECKING([for $1])
   AS_IF([($2) >&AS_MESSAGE_LOG_FD 2>&1],
     [AC_MSG_RESULT([yes])],
     [AC_MSG_RESULT([no])
      AC_MSG_ERROR([$1 is missing: install the Debian package $3])])])

dnl Another python3 on PATH would not see Debian's Python packages.
AC_PATH_PROG([PYTHON3], [python3], [python3], [/usr/bin:$PATH])
: ${PKG_CONFIG=pkg-config}

ATTENDRE_NEED([$ovs_source], [test -e "$ovs_source"],
              [openvswitch-source, or use --with-ovs-source])
ATTENDRE_NEED([Python 3], [$PYTHON3 --version], [python3])
ATTENDRE_NEED([a C compiler], [${CC-gcc} --version || cc --version],
              [build-essential])
ATTENDRE_NEED([make], [${MAKE-make} --version], [make])
ATTENDRE_NEED([patch], [patch --version], [patch])
ATTENDRE_NEED([libtoolize], [libtoolize --version], [libtool])
ATTENDRE_NEED([pkg-config], [$PKG_CONFIG --version], [pkgconf])

ovs_defaults=
AS_IF([test "$enable_ssl" != no && test -z "$with_openssl"],
  [ATTENDRE_NEED([OpenSSL], [$PKG_CONFIG --exists openssl], [libssl-dev])
   ovs_defaults="$ovs_defaults --enable-ssl"])
AS_IF([test "$enable_libcapng" != no],
  [ATTENDRE_NEED([libcap-ng], [$PKG_CONFIG --exists libcap-ng],
                 [libcap-ng-dev])
   ovs_defaults="$ovs_defaults --enable-libcapng"])

AS_IF([test -z "$with_dpdk"],
  [AS_IF([$PKG_CONFIG --exists libdpdk],
     [with_dpdk=shared],
     [with_dpdk=no
      dpdk_hint=" (to get it, install the Debian package libdpdk-dev)"])])
AS_IF([test "$with_dpdk" != no],
  [ATTENDRE_NEED([DPDK], [$PKG_CONFIG --exists libdpdk], [libdpdk-dev])
   ATTENDRE_NEED([libnuma], [$PKG_CONFIG --exists numa], [libnuma-dev])])

AC_MSG_NOTICE([unpacking and patching Open vSwitch in _build/ovs])
$PYTHON3 "$srcdir/build-aux/ovs-tree" unpack "$ovs_source" || AS_EXIT([1])
$PYTHON3 "$srcdir/build-aux/ovs-tree" sync || AS_EXIT([1])

dnl Upstream's own generated files know nothing of our patches.
AS_IF([test ! -f _build/ovs/config.status],
  [(cd _build/ovs && ./boot.sh) || AC_MSG_ERROR([upstream's boot.sh failed])])

dnl Later arguments win, so the user's follow our defaults.  A newer flake8 or
dnl Sphinx must not fail our build with warnings about upstream's files.
eval "set -- $ac_configure_args"
for arg; do
  shift
  AS_CASE([$arg],
    [--with-ovs-source=* | --with-ovs-tarball=* | --srcdir=*], [],
    [set -- "$[@]" "$arg"])
done
(cd _build/ovs &&
 ./configure $ovs_defaults --with-dpdk="$with_dpdk" PYTHON3="$PYTHON3" \
     ovs_cv_flake8=no SPHINXBUILD="${SPHINXBUILD-none}" "$[@]") ||
  AC_MSG_ERROR([upstream's configure failed: see _build/ovs/config.log])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
AC_MSG_NOTICE([Attendre $PACKAGE_VERSION is configured; DPDK: $with_dpdk$dpdk_hint])
