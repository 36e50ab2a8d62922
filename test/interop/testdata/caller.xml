<?xml version="1.0"?>
<scenario name="a client that calls a user or a group (TS 24.379 11.1.1.2.1.1, 10.1.1.2.1.1, 10.1.2.2.1.1)">
  {{range .Tries}}
  <send retrans="500"><![CDATA[
    INVITE {{$.Service}} SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$.Service}}>
    Call-ID: [call_id]
    CSeq: [cseq] INVITE
    {{template "contact"}}
    {{template "service"}}
    Supported: timer
    Session-Expires: 1800
    {{- if $.Mode}}
    Answer-Mode: {{$.Mode}}
    {{- else if $.Ambient}}
    Priv-Answer-Mode: Auto
    {{- end}}
    {{.Proof}}
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    {{template "offer" $}}
    --next
    {{template "info"}}
    <session-type>{{$.Kind}}</session-type>
    {{- if $.Ambient}}
    <anyExt><ambient-listening-type>{{$.Ambient}}</ambient-listening-type></anyExt>
    {{- end}}
    {{- if $.Group}}
    {{template "request-uri" $.Group}}
    {{template "client-id" $}}
    {{template "/info"}}
    {{- else}}
    {{template "/info"}}
    --next
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <?xml version="1.0" encoding="UTF-8"?>
    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="{{$.Other}}"/>{{with $.Also}}<entry uri="{{.}}"/>{{end}}</list></resource-lists>
    {{- end}}
    --next--
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"/>{{template "refused" $.Service}}{{end}}
  {{end}}
  <recv response="100" optional="true"/>
  {{if .Also}}<recv response="180" optional="true"/><recv response="183" optional="true"/>{{end}}

  {{if eq .Mode "Manual"}}
  {{/* §6.3.2.1.5.1 */}}
  <recv response="180"><action>
      {{template "has-tags"}}
      {{field "Contact" ";isfocus"}}
      {{field "Supported" "norefersub"}}
      {{field "P-Asserted-Identity" "<sip:participating@"}}
  </action></recv>
  {{end}}

  {{if .Cancels}}
  {{template "cancel" .Service}}
  {{else}}
  {{template "server-accepts"}}
  {{if .Reoffered}}
  <recv request="INVITE"><action>{{template "read-sdp"}}</action></recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    {{template "echo"}}
    [last_To:]
    {{template "contact"}}
    {{template "answer" .}}
  ]]></send>
  <recv request="ACK"/>
  {{end}}
  {{if .Watches}}{{template "conference.xml" .}}{{end}}
  {{template "leave" .}}
  {{end}}
</scenario>
