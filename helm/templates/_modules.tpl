{{/* Command gateways get the modules and install them. The other roles take them from storage. */}}

{{- define "gristmill.moduleFolder" -}}
{{- if .image }}{{ .image }}{{ else }}{{ print "/modules/" .name "/" (dig "git" "path" "" .) | clean }}{{ end -}}
{{- end -}}

{{- define "gristmill.moduleVolumes" -}}
- {name: modules, emptyDir: {}}
{{- range $at, $module := .Values.modules }}
{{- with .configMap }}
- {name: source-{{ $at }}, configMap: {{ toJson . }}}
{{- end }}
{{- end }}
{{- end -}}

{{/* So that an upgrade rolls the gateways if a ConfigMap has changed. */}}
{{- define "gristmill.moduleChecksum" -}}
{{- $contents := list -}}
{{- range .Values.modules -}}
{{- with .configMap -}}
{{- $contents = append $contents (pick (lookup "v1" "ConfigMap" $.Release.Namespace .name) "data" "binaryData") -}}
{{- end -}}
{{- end -}}
{{ toJson $contents | sha256sum }}
{{- end -}}

{{/* It takes (list $ WORKLOAD). */}}
{{- define "gristmill.moduleFetchers" -}}
{{- $ := first . -}}
{{- $resources := (last .).resources -}}
{{- range $at, $module := $.Values.modules }}
{{- if .configMap }}
# A mounted ConfigMap is links into a hidden folder, and changes under a running process.
- name: module-{{ $at }}
  command: [sh, -ec, 'mkdir -p "$2"; cp -RL "$1"/* "$2"', copy, /source, /modules/{{ .name }}]
  resources: {{ toJson $resources }}
  {{- include "gristmill.container" $ | nindent 2 }}
    - {name: modules, mountPath: /modules}
    - {name: source-{{ $at }}, mountPath: /source}
{{- else if .git }}
- name: module-{{ $at }}
  image: {{ $.Values.gitImage | quote }}
  command:
    - sh
    - -ec
    - |
      git init --quiet "$1"
      git -C "$1" -c credential.helper='!f() { printf "username=%s\npassword=%s\n" "$GIT_USERNAME" "$GIT_PASSWORD"; }; f' \
        fetch --quiet --depth 1 -- "$2" "$3"
      git -C "$1" checkout --quiet --force --detach FETCH_HEAD
    - fetch
    - /modules/{{ .name }}
    - {{ .git.url | quote }}
    - {{ .git.ref | quote }}
  env:
    - {name: GIT_TERMINAL_PROMPT, value: "0"}
    {{- with .git.existingSecret }}
    {{- include "gristmill.fromSecret" (list "GIT_USERNAME" . "username") | nindent 4 }}
    {{- include "gristmill.fromSecret" (list "GIT_PASSWORD" . "password") | nindent 4 }}
    {{- end }}
  resources: {{ toJson $resources }}
  {{- include "gristmill.restrictedContainer" . | nindent 2 }}
  volumeMounts:
    - {name: modules, mountPath: /modules}
{{- end }}
{{- end }}
{{- end -}}
